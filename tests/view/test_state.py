"""The state that a client is shown, and what it may write."""

import pytest

from footlights import Pipeline
from footlights.adk.pipeline import unpack
from footlights.events import StateChanged, StateSet, StateShown
from footlights.view.state import SharedState
from tests.support.agents import agent, sequence
from tests.support.events import HEARD, HIDDEN, NOTED


def after(log):
    state = SharedState()
    for event in log:
        state.note(event)
    return state


@pytest.mark.parametrize(
    ("log", "shown"),
    [
        ([StateChanged(HEARD, {"a": 1}), StateChanged(HIDDEN, {"a": 2, "b": 2})], StateShown({"a": 1})),
        ([StateChanged(NOTED, {"a": 1})], StateShown({"a": 1}, ["a"])),
        ([StateChanged(NOTED, {"a": 1}), StateChanged(HEARD, {"a": 2})], StateShown({"a": 2})),
        ([StateSet({"a": 1}), StateSet({"b": 2}, removed=("a",))], StateShown({"b": 2})),
        ([StateSet({"a": 1}, private=True)], StateShown({})),
    ],
)
def test_what_is_shown(log, shown):
    assert after(log).shown == shown


@pytest.mark.parametrize(
    ("sent", "stale", "config", "taken"),
    [
        ({"seen": 1, "new": 2}, None, {}, {"new": 2}),
        ({"seen": True}, None, {}, {"seen": True}),
        ({"seen": 0}, {"seen": 0}, {}, {}),
        ({"secret": 2, "draft": 2, "user:a": 2, "app:a": 2, "temp:a": 2, "_a": 2}, None, {}, {}),
        ({"draft": 2}, None, {"public": ["draft"]}, {"draft": 2}),
        ({"a": 2, "b": 2}, None, {"private": ["a"]}, {"b": 2}),
        ({"a": 2, "b": 2}, None, {"writable": ["a"]}, {"a": 2}),
    ],
)
def test_what_a_client_may_change(sent, stale, config, taken):
    _, _, plan = unpack(Pipeline(sequence(agent("a", output_key="draft"), agent("b")), state=config))
    state = after([StateChanged(HEARD, {"seen": 1}), StateChanged(HIDDEN, {"secret": 1})])
    assert state.changes(sent, plan, stale)[0] == taken
