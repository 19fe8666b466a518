"""State, history, edits and deletion."""

import threading

import pytest
from google.genai import types

from footlights import Pipeline, step
from footlights.testing import Call, Pause, Thought, tool_results, user_text
from tests.support.agents import agent, chain, sequence
from tests.support.wire import Stream, until, user_message
from tests.tasks.conversations.support import YES, Tally, Thread, interrupts


def read(request):
    return [part.text for content in request.contents for part in content.parts if part.text]


def instruction(request):
    return request.config.system_instruction.split("\n")[0]


def counter(**options):
    def count(tool_context):
        tool_context.state["turns"] = tool_context.state.get("turns", 0) + 1
        return {"turns": tool_context.state["turns"]}

    def script(request):
        done = tool_results(request)
        return f"Turn {done['count']['turns']}." if done else [Thought("Counting."), Call("count")]

    return agent("counter", script, tools=[count], **options)


@pytest.mark.parametrize("wrap", [lambda a: a, chain])
def test_the_agent_reads_the_clients_state_each_time(serve, wrap):
    thread = Thread(serve(wrap(agent("a", instruction, instruction="{todo} {theme}", output_key="last"))))
    thread.state = {"todo": ["milk", "eggs"], "theme": "dark"}
    assert thread.say("Hi").messages == ["['milk', 'eggs'] dark"]
    thread.state = {"todo": ["eggs"]}
    assert thread.say("Hi").messages == ["['eggs'] dark"]
    assert thread.state == {"todo": ["eggs"], "theme": "dark", "last": "['eggs'] dark"}
    thread.assert_reloads_the_same()


def test_a_client_cannot_write_what_is_not_its_own(serve):
    seen = {}
    hidden = agent("hidden", "real", output_key="verdict")
    last = agent(
        "last", before_agent_callback=lambda callback_context: seen.update(callback_context.state.to_dict())
    )
    forged = dict.fromkeys(
        ["verdict", "customer", "app:x", "user:x", "temp:x", "_adk_x", "theme", "other"], "forged"
    )
    for state, taken in [({}, {"theme", "other"}), ({"writable": ["theme", "customer"]}, {"theme"})]:
        seen.clear()
        root = sequence(last.clone({"name": "first"}), hidden.clone(), agent("end"))
        thread = Thread(serve(Pipeline(root, state={"private": ["customer"], **state})))
        thread.state = forged
        thread.say("Hi")
        assert set(seen) == set(thread.state) == taken


def test_an_old_copy_of_the_state_does_not_undo_what_the_agent_wrote(serve):
    def progress(callback_context, llm_request):
        callback_context.state["stage"] = "booking"

    thread = Thread(serve(sequence(Tally().asker(before_model_callback=progress))))
    thread.state = {"stage": "new", "theme": "light"}
    [asked] = interrupts(thread.say("Go"))
    thread.state = {"stage": "new", "theme": "dark"}
    resumed = thread.resume((asked, YES))
    assert resumed.of("STATE_SNAPSHOT")[0]["snapshot"] == {"stage": "booking", "theme": "dark"}
    assert resumed.messages == ["booker: ok"]


def test_a_patch_applies_whole_or_not_at_all(serve):
    root = sequence(
        agent("hidden", output_key="secret"), agent("a", instruction, instruction="{list} {gone?}")
    )
    thread = Thread(serve(root))
    thread.state = {"list": [1, 2], "gone": "here"}
    thread.say("Hi")

    def patch(*operations):
        return thread.client.patch(f"agui/state/{thread.id}", json=operations).json()

    first = {"op": "remove", "path": "/list/0"}
    assert patch(first, {"op": "add", "path": "/secret", "value": 1})["code"] == "state_not_writable"
    assert patch(first, {"op": "copy", "from": "/secret", "path": "/x"})["code"] == "invalid_patch"
    assert patch(first, {"op": "test", "path": "/gone", "value": 1})["code"] == "patch_test_failed"
    assert (
        patch({"op": "fly"})["code"]
        == patch({"op": "replace", "path": "", "value": 1})["code"]
        == "invalid_patch"
    )
    assert patch(first, {"op": "remove", "path": "/gone"}) == {"status": "updated"}
    assert thread.stored("state") == {"list": [2]}
    assert thread.client.say(context=thread.id).messages == ["[2] "]


def test_a_reload_after_a_restart_shows_what_was_shown(serve):
    def root():
        return sequence(counter().clone({"name": "hidden"}), counter())

    thread = Thread(serve(root()))
    thread.say("One")
    thread.client = serve(root())
    thread.say("Two")
    assert [message["role"] for message in thread.stored()] == [
        "user",
        "reasoning",  # The steps' labels.
        "reasoning",
        "assistant",
        "tool",
        "assistant",
    ] * 2
    thread.assert_reloads_the_same()


def test_resent_history_is_not_added_twice_and_nothing_new_calls_no_model(serve):
    root = agent("a", lambda request: f"Re: {user_text(request)}")
    thread = Thread(serve(root))
    thread.say("One")
    thread.say("Two")
    assert thread.run().kinds == thread.run(messages=[]).kinds == ["RUN_STARTED", "RUN_FINISHED"]
    thread.run(messages=[user_message("Three")])
    assert read(root.model.requests[-1]) == ["One", "Re: One", "Two", "Re: Two", "Three"]
    assert len(root.model.requests) == 3


@pytest.mark.parametrize("wrap", [lambda a: a, step])
def test_a_new_thread_is_seeded_from_its_history_which_can_be_edited(serve, wrap):
    root = agent("a", "Fine.")
    thread = Thread(serve(wrap(root)))
    call = {"id": "c1", "type": "function", "function": {"name": "weather", "arguments": '{"city":"Oslo"}'}}
    thread.messages = [
        user_message("I am Ada."),
        {"id": "a1", "role": "assistant", "toolCalls": [call]},
        {"id": "t1", "role": "tool", "toolCallId": "c1", "content": "cold"},
        {"id": "a2", "role": "assistant", "content": "Hello, Ada."},
        user_message("Second."),
    ]
    thread.say("Who am I?")
    assert read(root.model.requests[-1]) == ["I am Ada.", "Hello, Ada.", "Second.", "Who am I?"]
    thread.assert_reloads_the_same()
    thread.edit(4, "Changed.")
    assert read(root.model.requests[-1]) == ["I am Ada.", "Hello, Ada.", "Changed."]
    thread.assert_reloads_the_same()


@pytest.mark.parametrize("wrap", [lambda a: a, sequence, step])
def test_editing_the_second_of_three_turns_drops_the_rest_and_its_state(serve, wrap):
    root = counter()
    thread = Thread(serve(wrap(root), dev=True))
    thread.state = {"theme": "dark"}
    for text in ("One", "Two", "Three"):
        thread.say(text)
    assert thread.edit(5, "Again").messages == ["Turn 2."]
    assert [text for text in read(root.model.requests[-2]) if text != "Counting."] == [
        "One",
        "Turn 1.",
        "Again",
    ]
    thread.assert_reloads_the_same()
    assert thread.edit(0, "One").messages == ["Turn 1."]
    assert thread.state == {"theme": "dark", "turns": 1}
    thread.assert_reloads_the_same()
    assert "Three" in thread.client.get(f"contexts/{thread.id}/trace").text


def test_regenerating_a_paused_turn_closes_its_pause(serve):
    tally = Tally()
    thread = Thread(serve(tally.asker()))
    [old] = interrupts(thread.say("Go"))
    [new] = interrupts(thread.edit(0, "Go"))
    assert thread.resume((old, YES))[-1].kind == "RUN_ERROR"
    assert (thread.resume((new, YES)).messages, tally) == (["booker: ok"], {"booker.book": 1})


def test_connect_gives_the_history_and_joins_the_running_task(serve):
    gate = threading.Event()
    client = serve(agent("a", "First.", ["Half ", Pause(gate.is_set), "done."]))
    thread, reloaded = Thread(client), Thread(client)
    assert Stream(client.post("agui/connect", json=thread.body())).kinds == ["RUN_STARTED", "RUN_FINISHED"]
    thread.say("One")
    thread.messages.append(user_message("Two"))
    with client.live("POST", "agui?on_disconnect=continue", json=thread.body()) as frames:
        until(frames, "TEXT_MESSAGE_CONTENT")
    assert thread.stored()[-1]["content"] == "Half "
    with client.live("POST", "agui/connect", json=thread.body()) as frames:
        seen = until(frames, "TEXT_MESSAGE_CONTENT")
        gate.set()
        for frame in [*seen, *frames]:
            reloaded.apply(frame)
    assert [message["content"] for message in reloaded.messages] == ["One", "First.", "Two", "Half done."]


def test_connect_repeats_an_open_interrupt(serve):
    thread = Thread(serve(Tally().asker()))
    asked = interrupts(thread.say("Go"))
    assert interrupts(thread.client.replay("agui/connect", params={"threadId": thread.id})) == asked


def test_threads_are_listed_in_pages_and_deleted_whole(serve):
    found = []

    async def save(tool_context):
        found.append(await tool_context.list_artifacts())
        await tool_context.save_artifact("a.txt", types.Part(text="kept"))

    root = agent("a", lambda request: "Saved." if tool_results(request) else Call("save"), tools=[save])
    client = serve(root)
    for name in ("a", "b", "c/d"):
        task = client.say(f"About {name}", name)[0]["taskId"]
    assert [each["threadId"] for each in client.get("agui/thread/list?limit=2").json()] == ["c/d", "b"]
    assert [(each["contextId"], each["title"]) for each in client.get("contexts?offset=2").json()] == [
        ("a", "About a")
    ]
    assert client.delete("agui/thread/c%2Fd").json() == {"status": "deleted"}
    for path in (f"tasks/{task}", "agui/message_snapshot/c%2Fd", "agui/state_snapshot/c%2Fd"):
        assert client.get(path).status_code == 404
    assert client.delete("agui/thread/c%2Fd").status_code == 404
    client.say("Afresh", "c/d")
    assert (read(root.model.requests[-1]), found[-1]) == (["Afresh"], [])
    client.say("Still here", "a")
    assert found[-1] == ["a.txt"]
