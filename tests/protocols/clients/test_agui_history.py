"""A reload gives @ag-ui/client exactly what it built from the live streams."""

import pytest

from footlights import Pipeline
from footlights.testing import Call, Thought, tool_results
from tests.support.agents import agent, parallel, sequence
from tests.tasks.conversations.support import NO, YES, Tally


class Page:
    """After every run, compares the client with the snapshots and with a client that has just connected."""

    def __init__(self, node, client, *, reloads=False, query="", **options):
        self._client, self._reloads, self._query = client, reloads, query
        self._call = node.open("agui-history", url=f"{client.base_url}agui{query}", **options)

    def say(self, content, **options):
        return self.run(message={"role": "user", "content": content}, **options)

    def run(self, **options):
        live, printed = self._call("run", **options)
        assert not printed
        thread = live["threadId"]
        stored = self._client.get(f"agui/message_snapshot/{thread}{self._query}").json()
        assert stored["messages"] == live["messages"]
        assert self._client.get(f"agui/state_snapshot/{thread}").json()["snapshot"] == live["state"]
        assert self._call("reload", takeOver=self._reloads) == (live, [])
        return live


def roles(page):
    return [message["role"] for message in page["messages"]]


def worker(name):
    def count(city: str, tool_context):
        tool_context.state[f"{name}/{city}"] = [1.5, None]
        return {"city": city}

    first = [Thought("Hmm."), "Looking.", Call("count", city="Tromsø"), Call("count", city="Riga")]
    return agent(name, lambda request: "Done." if tool_results(request) else first, tools=[count])


@pytest.mark.parametrize(
    ("build", "speakers"),
    [
        (lambda: sequence(worker("hidden"), worker("a")), 1),
        (lambda: parallel(worker("a"), worker("b")), 2),
        (lambda: Pipeline(sequence(worker("hidden"), worker("a")), policy="annotated"), 2),
    ],
    ids=["hidden step", "parallel", "annotated"],
)
def test_thoughts_calls_files_and_state(node, serve, build, speakers):
    page = Page(node, serve(build()), state={"theme": "dark"})
    image = {"type": "image", "source": {"type": "data", "value": "cG5n", "mimeType": "image/png"}}
    page.say("One")
    live = page.say([{"type": "text", "text": "Two"}, image])
    assert (roles(live).count("tool"), live["state"]["a/Riga"]) == (4 * speakers, [1.5, None])


@pytest.mark.parametrize("reloads", [False, True])
@pytest.mark.parametrize("verdict", [YES, NO])
def test_an_approval_from_a_hidden_step(node, serve, verdict, reloads):
    page = Page(node, serve(sequence(Tally().asker(), agent("after"))), reloads=reloads)
    [asked] = page.say("Book it")["interrupts"]
    live = page.run(resume=[{"interruptId": asked["id"], "status": "resolved", "payload": verdict}])
    assert roles(live) == ["user", "reasoning", "assistant", "tool", "reasoning", "assistant"]


@pytest.mark.parametrize(
    ("policy", "reloads"), [("filtered", False), ("filtered", True), ("annotated", False)]
)
def test_a_frontend_tool(node, serve, policy, reloads):
    root = Pipeline(agent("a", Call("paint", shade=1), "Done."), policy=policy)
    page = Page(node, serve(root), reloads=reloads)
    tools = [{"name": "paint", "description": "Paints."}]
    [call] = page.say("Paint it", tools=tools)["messages"][-1]["toolCalls"]
    live = page.run(message={"role": "tool", "toolCallId": call["id"], "content": '{"ok": 1}'}, tools=tools)
    assert roles(live) == ["user", "assistant", "tool", "assistant"]
