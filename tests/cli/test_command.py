"""The installed command: its help, what it prints, and how it refuses."""

import os
import re
import shlex
import socket
import subprocess
from importlib.metadata import version

import httpx
import pytest

from footlights.testing import Call
from tests.support.provider import Provider, Refusal
from tests.support.servers import COMMAND, Process, eventually, running
from tests.support.wire import Client, Stream
from tests.tasks.conversations.support import NO, YES, Thread, interrupts

AGENT = """
from google.adk.agents import Agent, SequentialAgent
from footlights.testing import ScriptedModel

root_agent = SequentialAgent(name="steps", sub_agents=[Agent(name="greeter", model=ScriptedModel("Hello."))])
"""


def footlights(*args, cwd, **env):
    command = [COMMAND, *map(str, args)]
    return subprocess.run(command, cwd=cwd, env=os.environ | env, capture_output=True, text=True, timeout=90)


def folder(path, source=AGENT):
    path.mkdir(parents=True)
    (path / "agent.py").write_text(source)
    return path


def refusal(result):
    assert result.returncode == 1, result.stderr
    assert result.stderr.startswith("Error: ")
    assert "Traceback" not in result.stderr
    return result.stderr


def try_the_curl_line(server):
    line = eventually(lambda: re.search(r"curl .*", server.output))[0]
    _, _, url, _, header, _, body = shlex.split(line)
    return Stream(httpx.post(url, headers=[header.split(": ")], content=body, trust_env=False, timeout=30))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    scripted = {"FOOTLIGHTS_MODEL": "", "ADK_DISABLE_LOAD_DOTENV": "1"}
    with Process("demo", cwd=tmp_path_factory.mktemp("demo"), env=scripted) as server:
        yield server


@pytest.mark.parametrize("command", [[], ["serve"], ["demo"], ["check"], ["graph"]])
def test_help_has_examples_and_does_not_import_adk(tmp_path, command):
    result = footlights(*command, "--help", cwd=tmp_path, PYTHONPROFILEIMPORTTIME="1")
    assert result.returncode == 0
    assert "Examples:" in result.stdout
    assert "footlights.cli" in result.stderr
    assert not re.search(r"\| +(google\.adk|fastapi|sqlalchemy)", result.stderr)


def test_version(tmp_path):
    assert footlights("--version", cwd=tmp_path).stdout == f"footlights {version('footlights')}\n"


def test_the_demos_curl_line_gets_the_booker_and_nothing_from_the_classifier(demo):
    stream = try_the_curl_line(demo)
    (answer,) = stream.messages
    assert answer.startswith("Tomorrow's flights to London are FL101")
    assert "search_flights" in stream.raw
    assert stream.kinds.index("content-complete") < stream.kinds.index("input-required")
    assert stream[-1]["status"] == "waiting-input"
    assert "INTENT_" not in stream.raw


def test_the_demo_routes_each_turn_and_remembers_the_city(demo):
    with Client(demo.origin, "travel") as client:
        turns = [client.agui(text, "trip") for text in ("What should I see in rome?", "Book me a flight")]
    assert turns[0].messages[0].startswith("In Rome")
    assert turns[1].messages[0].startswith("Tomorrow's flights to Rome")
    assert not any("INTENT_" in turn.raw for turn in turns)


def test_the_demo_books_only_the_flight_that_is_approved(demo):
    with Client(demo.origin, "travel") as client:
        thread = Thread(client)
        [cheapest] = interrupts(thread.say("Fly me to London."))
        refused = thread.resume((cheapest, NO))
        [chosen] = interrupts(thread.say("fl101, please"))
        approved = thread.resume((chosen, YES))
        thread.assert_reloads_the_same()
    assert [asked["metadata"]["args"]["number"] for asked in (cheapest, chosen)] == ["FL103", "FL101"]
    assert refused.messages[0].startswith("Nothing is booked.")
    assert approved.messages[0].startswith("Booked: FL101 at 08:15 for €129, to London.")


def test_the_refine_demo_gives_only_the_approved_text(demo):
    with Client(demo.origin, "refine") as client:
        turn = client.say("Write an invitation to my book launch.")
    (answer,) = turn.messages
    assert answer.startswith("You're invited to my book launch!")
    assert "let us know" in answer
    assert not re.search("Notice is hereby|parking fine|APPROVED", turn.raw)


def test_the_summarise_demo_takes_a_review_from_each_line_or_its_samples(demo):
    with Client(demo.origin, "summarise") as client:
        (own,) = client.say("It's {cosy}. We stayed a week.\r\n\r\nToo noisy! Never again.").messages
        (sample,) = client.say("Summarise the sample reviews.").messages
    assert "your reviews:\n\n- It's {cosy}.\n- Too noisy!\n" in own
    assert "made-up" in sample
    assert sample.count("\n- ") == 4


def test_the_progressive_demo_sends_its_research_as_transient_events(demo):
    with Client(demo.origin, "progressive") as client:
        turn = client.agui("Plan a day in Paris.")
    (plan,) = turn.messages
    assert plan.startswith("Here is your day in Paris")
    deltas = [frame["value"] for frame in turn.of("CUSTOM") if frame["name"] == "data-agent-node-text-delta"]
    assert {delta["node_id"] for delta in deltas} == {"scout", "sights", "food"}


def test_the_demo_says_that_it_is_scripted_and_starts_without_warnings(demo):
    assert "scripted model" in demo.output
    assert "WARNING" not in demo.output


def test_the_demo_runs_on_the_model_that_is_named(tmp_path):
    provider = Provider()
    search = Call("search_flights", destination="London")
    provider.script(["INTENT_BOOKING\n"], [search], ["Take FL103."], Refusal(401, "Incorrect API key"))
    with running(provider.app) as origin:
        env = {
            "FOOTLIGHTS_MODEL": "gpt-4o",
            "OPENAI_BASE_URL": origin,
            "OPENAI_API_KEY": "test",
            "no_proxy": "*",
        }
        with Process("demo", cwd=tmp_path, env=env) as server:
            answered, refused = try_the_curl_line(server), try_the_curl_line(server)
    assert answered.messages == ["Take FL103."]
    assert {"role": "user", "content": "I want to fly to London"} in provider.requests[1]["messages"]
    assert "FL103" in provider.requests[2]["messages"][-1]["content"]
    assert refused[-1]["metadata"]["code"] == "model_credentials"
    assert "Set OPENAI_API_KEY" in server.output
    assert "Traceback" not in server.output


def test_a_bad_folder_is_reported_as_text_and_the_rest_are_served(tmp_path):
    folder(tmp_path / "agents/broken", "\nraise ValueError('[bold]odd[/] \\x1b[2J')")
    folder(tmp_path / "agents/my agent")
    with Process("serve", "agents", cwd=tmp_path) as server, Client(server.origin, "broken") as broken:
        assert try_the_curl_line(server).messages == ["Hello."]
        assert broken.post("tasks", json={"message": {"role": "user", "content": "Hi"}}).status_code == 503
    assert "agent.py, line 2: ValueError: [bold]odd[/] \\x1b[2J" in server.output
    assert "\x1b" not in server.output
    assert f"Footlights is at {server.origin}" in server.output
    assert "deprecated" not in server.output
    assert (tmp_path / ".footlights/footlights.db").is_file()


def test_no_such_folder(tmp_path):
    assert f"There is no folder {tmp_path / 'nowhere'}" in refusal(
        footlights("serve", "nowhere", cwd=tmp_path)
    )


def test_nothing_loads(tmp_path):
    folder(tmp_path / "broken", "import sys\nsys.exit(0)")
    assert "agent.py, line 2" in refusal(footlights("serve", "broken", cwd=tmp_path))
    assert not (tmp_path / ".footlights").exists()


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = footlights("serve", folder(tmp_path / "hello"), "--port", port, cwd=tmp_path)
    assert f"Port {port} is in use on 127.0.0.1" in refusal(result)


def test_a_bad_setting_in_the_folders_env(tmp_path):
    (folder(tmp_path / "hello") / ".env").write_text("FOOTLIGHTS_PORT=eighty")
    assert "FOOTLIGHTS_PORT" in refusal(footlights("serve", "hello", cwd=tmp_path))


def test_a_data_folder_that_cannot_be_made(tmp_path):
    (tmp_path / ".footlights").touch()  # Unlike permissions, this also stops root.
    result = footlights("serve", folder(tmp_path / "hello"), "--port", 0, cwd=tmp_path)
    assert ".footlights" in refusal(result)
    assert "curl" not in result.stdout
