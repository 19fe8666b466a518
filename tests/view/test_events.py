"""What each reader is shown of one stored event."""

from dataclasses import replace

import pytest

from footlights import events
from footlights.errors import RequestError
from footlights.view.events import View
from footlights.view.internals import Internal
from footlights.view.transients import Transient
from tests.support.events import ARGS, CALLED, CHANGED, FAILED, HEARD, HIDDEN, NOTED, QUESTION, RETURNED

USER = View()
BLANK = {"hidden": True}
SILENT = replace(HIDDEN, mode="silent", pinned=True)
ASIDE = replace(HIDDEN, mode="transient_events", policy="progressive")
THINKER = replace(HIDDEN, policy="thinking")
DISCREET = replace(HEARD, private=("thoughts", "tools"))
MODEL_CALL = events.ModelCalled(HIDDEN, "small", 2, 0)


def says(voice, **options):
    return events.TextDelta(voice, "m", "Yes.", **options)


WHOLE = {
    "heard text": says(HEARD),
    "a hidden step": events.NodeStarted(HIDDEN, 0),
    "a hidden agent's call to a client's tool": replace(CALLED, voice=HIDDEN, for_client=True),
    "a hidden call that has paused the task": replace(CALLED, voice=HIDDEN, again=True),
    "a heard node's state": CHANGED,
    "public state": replace(CHANGED, voice=HIDDEN, listed="public"),
}
NOTHING = {
    "hidden text": says(HIDDEN),
    "text that a fallback holds": says(replace(HEARD, held=3)),
    "text that its source has sent": says(replace(HEARD, source=HEARD)),
    "a private thought": says(DISCREET, thought=True),
    "pieces of private arguments": replace(ARGS, voice=DISCREET),
    "a repeat of a call that was shown": replace(CALLED, again=True),
    "a silent step": events.NodeStarted(SILENT, 0),
    "the root's step": events.NodeStarted(replace(HEARD, visit=0), None),
    "a hidden node's state": replace(CHANGED, voice=HIDDEN),
    "private state": replace(CHANGED, listed="private"),
    "initial state": events.StateSet({"a": 1}, private=True),
    "bookkeeping": events.Invoked("id"),
    "a call to a model": MODEL_CALL,
}
EDITED = {
    "private arguments": (replace(CALLED, voice=DISCREET), {"args": BLANK}),
    "a private result": (replace(RETURNED, voice=DISCREET), {"result": BLANK}),
    "a hidden agent's words as a result": (replace(RETURNED, callee=HIDDEN), {"result": BLANK}),
    "the result of an exposed call": (replace(RETURNED, voice=HIDDEN, exposed=True), {"result": BLANK}),
    "thinking aloud": (says(THINKER), {"thought": True}),
    "a failure": (replace(FAILED, detail="Traceback"), {"detail": ""}),
    "usage": (events.ModelUsed(HIDDEN, 1, 2, 3), {"voice": None}),
    "a coordinator's answer": (events.InputAnswered("i", "", value=1, by_coordinator=True), {"value": None}),
    "a silent node's pause": (
        events.InputRequested(replace(QUESTION, voice=SILENT, interim=1)),
        {"input": QUESTION},
    ),
}


@pytest.mark.parametrize("event", WHOLE.values(), ids=WHOLE)
def test_a_user_gets_all_of(event):
    assert USER(event) == [event]


@pytest.mark.parametrize("event", NOTHING.values(), ids=NOTHING)
def test_a_user_gets_nothing_of(event):
    assert USER(event) == []


@pytest.mark.parametrize(("event", "changes"), EDITED.values(), ids=EDITED)
def test_a_user_gets_an_edited_copy_of(event, changes):
    assert USER(event) == [replace(event, **changes)]


def test_a_side_panel_gets_transients():
    data = {"node_id": "critic", "path": "root/critic", "id": "m", "delta": "Yes."}
    assert USER(says(ASIDE)) == [Transient(ASIDE, "data-agent-node-text-delta", data)]


@pytest.mark.parametrize(
    ("view", "event", "shown"),
    [
        (View("filtered"), says(NOTED), []),
        (View("filtered"), says(THINKER), []),
        (View("filtered"), events.StateShown({"a": 1, "b": 2}, ["b"]), [events.StateShown({"a": 1})]),
        (View("annotated"), says(HIDDEN), []),
        (View("annotated", operator=True), says(HIDDEN), [says(replace(HIDDEN, policy="annotated"))]),
        (View("annotated", operator=True), says(SILENT), []),
        (View(internal=True), MODEL_CALL, []),
        (
            View(operator=True, internal=True),
            MODEL_CALL,
            [
                Internal(
                    HIDDEN,
                    "thought-process",
                    {"stage": "pre-llm", "reasoning": "Asking the model."},
                    is_stage=True,
                ),
                Internal(HIDDEN, "llm-call", {"model": "small", "messageCount": 2, "toolCount": 0}),
            ],
        ),
    ],
)
def test_anyone_can_narrow_a_view_but_only_an_operator_can_widen_it(view, event, shown):
    assert view(event) == shown


def test_a_user_may_ask_only_for_filtered_or_the_pipelines_own_policy():
    for policy in (None, "filtered", "progressive"):
        assert View.asked_for(policy, "progressive", operator=False) == View(policy)
    with pytest.raises(RequestError, match="Only an operator"):
        View.asked_for("annotated", "progressive", operator=False)
