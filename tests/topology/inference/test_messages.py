"""A function's message is for the user, and its output is for the next node."""

import pytest
from google.adk.apps import App
from google.adk.events import Event
from google.adk.runners import InMemoryRunner
from google.genai import types

import footlights
from footlights.testing import Call
from tests.support.agents import agent, chain

from .audit import PROTOCOLS
from .examples import assert_shows, function


def pack():
    yield Event(message="Packing")
    yield Event(output="A secret parcel.", state={"parcel": "secret"})


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_message_is_read_and_the_output_is_not(serve, protocol):
    turn = PROTOCOLS[protocol](serve(chain(pack, function("ship", "Shipped."))))

    for stream in turn.live, turn.replay, turn.filtered:
        assert_shows(stream, "Packing", "Shipped.")
    assert "secret" not in turn.other


def test_a_picture_in_it_is_sent(run):
    def draw():
        yield Event(message=types.Part.from_bytes(data=b"\x89PNG", mime_type="image/png"))

    assert [frame["mimeType"] for frame in run(chain(draw, agent("a"))).of("file-write")][:1] == ["image/png"]


def test_an_output_does_not_finish_a_streamed_message(run):
    def stream():
        yield Event(message="Pack", partial=True)
        yield Event(output="Packing a secret.")

    assert_shows(run(chain(stream, agent("a"))), "Pack", "a speaks.")


def test_a_hint_comes_before_the_error(run):
    def check():
        yield Event(message="That is no year")

    def crash():
        raise ValueError("secret")

    stream = run(chain(check, crash))
    assert (stream.messages, stream[-1]["status"]) == (["That is no year"], "failed")


@pytest.mark.parametrize("mark", ["hide", "status_only", "silent"])
def test_a_mark_hides_it(run, mark):
    assert_shows(run(chain(pack, agent("a")), nodes={"pack": mark}), "a speaks.")


def test_inside_a_tool_it_is_hidden(run):
    tool = chain(pack, function("ship", "A secret."), name="post")
    tool.input_schema = str
    assert_shows(run(agent("desk", Call("post", request="Go."), "Sent.", tools=[tool])), "Sent.")


def test_handing_on_the_users_message_does_not_echo_it(run):
    def log(node_input):
        return node_input

    assert_shows(run(chain(log, agent("a"))), "a speaks.")


async def test_the_plugin_agrees():
    root = chain(pack, function("ship", "Shipped."))
    runner = InMemoryRunner(app=App(name="a", root_agent=root, plugins=[footlights.VisibilityPlugin(root)]))
    session = await runner.session_service.create_session(app_name="a", user_id="u")
    events = runner.run_async(user_id="u", session_id=session.id, new_message=types.UserContent("Hi"))

    sent = str([event async for event in footlights.filter_events(events)])
    assert ("Packing" in sent, "secret" in sent) == (True, False)


def test_a_message_that_is_also_handed_on_is_said_once(run):
    def announce():
        return Event(message="Ready.", output="Ready.")

    def log(node_input):
        return node_input

    assert_shows(run(chain(announce, log)), "Ready.")
