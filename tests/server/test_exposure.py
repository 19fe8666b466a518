"""The command on a public address. It is given no way to make a listener, so it never listens."""

import json
import subprocess
import sys

from tests.support.turns import KEYS

AGENT = "from google.adk.agents import Agent\nroot_agent = Agent(name='a')"
DRIVER = """
import json, os, socket, sys
from footlights.cli import app
from footlights.errors import ConfigError

class Wanted(Exception):
    pass

def no_socket(address, **_):
    raise Wanted(f"would listen on {address[0]}")

socket.create_server = no_socket
for command, os.environ["FOOTLIGHTS_API_KEYS"], _ in json.loads(sys.argv[1]):
    try:
        app(command.split(), standalone_mode=False)
    except (ConfigError, Wanted) as error:
        print("outcome:", error)
"""
CASES = [
    ("serve a --host 0.0.0.0", "", "Set FOOTLIGHTS_API_KEYS"),
    ("serve a --host ::", "", "Set FOOTLIGHTS_API_KEYS"),
    ("serve a --host 0.0.0.0 --dev", KEYS, "With --dev"),
    ("demo --host 0.0.0.0", KEYS, "With --dev"),
    ("serve a --host 0.0.0.0", KEYS, "would listen on 0.0.0.0"),
    ("serve a --host 0.0.0.0 --dev --insecure", "", "would listen on 0.0.0.0"),
    ("serve a --dev", "", "would listen on 127.0.0.1"),
]


def test_exposure_is_refused_before_a_socket_is_opened(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/agent.py").write_text(AGENT)
    command = [sys.executable, "-c", DRIVER, json.dumps(CASES)]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=90)
    outcomes = [line for line in result.stdout.splitlines() if line.startswith("outcome:")]
    assert len(outcomes) == len(CASES), result.stderr
    for outcome, (_, _, expected) in zip(outcomes, CASES, strict=True):
        assert expected in outcome
