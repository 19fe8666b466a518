"""Check an installed Footlights. Run it with that installation's Python, outside the checkout."""

import subprocess
import sys
from pathlib import Path

import footlights
from tests.support.servers import Process
from tests.support.wire import Client, Stream

CHECKOUT = Path(__file__).resolve().parents[1]
INSTALLED = Path(footlights.__file__).resolve().parent


def files(root):
    found = (path for path in root.rglob("[!.]*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(root) for path in found}


def check_files():
    assert not INSTALLED.is_relative_to(CHECKOUT), f"{INSTALLED} is the checkout, not an installation"
    assert (INSTALLED / "py.typed").is_file(), "py.typed is not installed"
    assert any(INSTALLED.glob("store/migrations/versions/[!_]*.py")), "the migrations are not installed"
    missing = files(CHECKOUT / "app/footlights") - files(INSTALLED)
    assert not missing, f"not installed: {sorted(map(str, missing))}"


def is_healthy(port):
    """What the image's health check says about a port."""
    probe = [sys.executable, CHECKOUT / "docker/healthcheck.py"]
    return subprocess.run(probe, env={"FOOTLIGHTS_PORT": port}, capture_output=True).returncode == 0


def check_demo():
    with Process("demo", cwd=Path.cwd()) as server, Client(server.origin, "travel") as client:
        port = str(client.base_url.port)
        stream = client.say("I want to fly to London")
        assert "London" in "".join(stream.messages), stream.raw + server.output
        [asked] = stream.of("input-required")
        booked = Stream(client.post(f"tasks/{asked['taskId']}/inputs/{asked['inputId']}", json=True))
        assert booked.kinds[-1] == "task-complete", booked.raw + server.output
        assert "Booked" in "".join(booked.messages), booked.raw
        assert is_healthy(port), "the health check fails a running server"
    assert not is_healthy(port), "the health check passes a stopped server"


if __name__ == "__main__":
    check_files()
    check_demo()
    print(f"The package in {INSTALLED} is whole, and its demo answers.")
