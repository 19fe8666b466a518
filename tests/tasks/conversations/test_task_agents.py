"""A `task` agent asks over several turns, which ADK keeps as one invocation."""

import pytest

from footlights.testing import Call, tool_results, user_text
from tests.support.agents import agent, chain
from tests.tasks.conversations.ordering import StrictThread
from tests.tasks.conversations.test_history import read

TEXTS = ["Start", "Monday", "Noon", "Done"]


def form():
    def count(callback_context, llm_request):
        callback_context.state["replies"] = callback_context.state.get("replies", 0) + 1

    def script(request):
        return Call("finish_task", result="Filled.") if user_text(request) == "Done" else "And?"

    return agent("form", script, mode="task", before_model_callback=count)


def desk(inner):
    def script(request):
        return "Thanks." if tool_results(request) else Call("form", request="Fill it in.")

    return agent("desk", script, sub_agents=[inner])


def graph(inner):
    return chain(agent("first"), inner, agent("last", "Thanks."))


@pytest.mark.parametrize("place", [desk, graph])
@pytest.mark.parametrize("turn", range(len(TEXTS)))
def test_an_edit_keeps_the_answers_and_the_state_of_the_turns_before_it(serve, place, turn):
    inner = form()
    thread = StrictThread(serve(place(inner)))
    assert [thread.say(text).messages for text in TEXTS] == [["And?"]] * 3 + [["Thanks."]]
    thread.assert_reloads_the_same()
    index = [message.get("content") for message in thread.messages].index(TEXTS[turn])
    for text in ("Friday", "Sunday"):
        assert thread.edit(index, text).messages == ["And?"]
        heard = read(inner.model.requests[-1])[1:]  # The first is its brief.
        assert [each for each in heard if each != "And?"] == [*TEXTS[:turn], text][1:]
        assert thread.state == {"replies": turn + 1}
    assert thread.say("Done").messages == ["Thanks."]
    thread.assert_reloads_the_same()


@pytest.mark.parametrize(("place", "last"), [(desk, "Thanks."), (graph, "Thanks."), (chain, "Filled.")])
def test_the_hand_over_to_a_task_agent_and_back_shows_as_no_tool(serve, place, last):
    client = serve(place(form()))
    turns = [client.say(text, "c") for text in ("Start", "Done")]
    assert [turn[-1]["content"] for turn in turns] == ["And?", last]
    assert [turn.of("tool-start", "tool-complete") for turn in turns] == [[], []]
