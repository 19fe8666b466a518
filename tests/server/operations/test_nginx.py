"""docker/nginx.conf in front of two gateways. Only its addresses and paths are changed."""

import json
import os
import shutil
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from footlights.testing import Pause
from tests.support.agents import agent
from tests.support.servers import eventually, free_port
from tests.support.wire import Client, task_body, until

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
CONFIG = Path(__file__).parents[3] / "docker/nginx.conf"
KEY = {"Authorization": "Bearer a-long-key"}

pytestmark = pytest.mark.skipif(not NGINX, reason="nginx is missing. Run .ci/install-servers nginx.")


@pytest.fixture
def database_url(postgres_url):
    return postgres_url


@contextmanager
def balancer(folder, origins):
    address = f"127.0.0.1:{free_port()}"
    changes = {f"replica-{n}:8000": origin.removeprefix("http://") for n, origin in enumerate(origins, 1)}
    changes |= {"/tmp/": f"{folder}/", "listen 8080": f"listen {address}"}
    text = CONFIG.read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    (folder / "nginx.conf").write_text(text)
    log = folder / "nginx.log"
    # One process, which takes turns strictly and stays the user who can write to the folder.
    command = [NGINX, "-e", "stderr", "-c", folder / "nginx.conf", "-g", "daemon off; master_process off;"]
    with log.open("a") as output, subprocess.Popen(command, stdout=output, stderr=output) as nginx:
        try:
            eventually(lambda: (folder / "nginx.pid").exists() or nginx.poll() is not None)
            assert nginx.poll() is None, log.read_text()
            with Client(f"http://{address}", headers=KEY) as client:
                yield client, log
        finally:
            nginx.terminate()


def requests(log):
    return [json.loads(line) for line in log.read_text().splitlines() if line.startswith("{")]


def test_a_stream_is_not_buffered_and_resumes_on_either_replica(serve, redis_url, tmp_path):
    go_on = threading.Event()
    root = agent("a", ["One ", Pause(go_on.is_set), "two."])
    origins = [serve(root, redis_url=redis_url).origin for _ in range(2)]
    with balancer(tmp_path, origins) as (client, log):
        with client.live("POST", "tasks", json=task_body("Hi")) as frames:
            seen = until(frames, "content-delta")  # The model has not finished, and cannot.
        path, after = f"tasks/{seen[0]['taskId']}/stream", {"Last-Event-ID": seen[-1].id}
        with client.live("GET", path, headers=after) as one, client.live("GET", path, headers=after) as other:
            go_on.set()
            rest = list(one)
            assert list(other) == rest
        eventually(lambda: len(requests(log)) == 3)
        assert len({each["replica"] for each in requests(log) if each["method"] == "GET"}) == 2
        whole = client.replay(path)
    assert (whole, whole.messages) == ([*seen, *rest], ["One two."])


def test_a_body_of_32_mb_passes_and_a_byte_more_gets_the_gateways_refusal(serve, tmp_path):
    body = json.dumps(task_body("Hi")).encode().ljust(32 * 1024 * 1024)
    headers = {"Content-Type": "application/json", "Accept": "application/json"}
    with balancer(tmp_path, [serve(agent("a")).origin for _ in range(2)]) as (client, _):
        assert client.post("tasks", content=body, headers=headers).status_code == 202
        assert client.post("tasks", content=body + b" ", headers=headers).json()["code"] == "body_too_large"
        assert client.get(f"{client.origin}/metrics").status_code == 404


def test_a_ticket_is_not_logged_even_when_a_replica_is_down(serve, tmp_path):
    direct = serve(agent("a"), api_keys="ada:a-long-key")
    task_id = direct.say(headers=KEY)[0]["taskId"]
    ticket = direct.post("tickets", json={"path": f"tasks/{task_id}/stream"}, headers=KEY).json()
    with balancer(tmp_path, [f"http://127.0.0.1:{free_port()}", direct.origin]) as (client, log):
        assert "a speaks" in httpx.get(client.origin + ticket["url"], trust_env=False).text
        [request] = eventually(lambda: requests(log))
    assert request["answer"] == "502, 200"
    assert ticket["ticket"] not in log.read_text()
