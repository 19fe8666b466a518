"""A client cannot write a key that a hidden step is going to write."""

from enum import Enum, StrEnum
from functools import partial

import adk_fluent
import pytest
from google.adk.agents import BaseAgent
from google.adk.events import Event, EventActions
from google.adk.tools import AgentTool, BaseTool, FunctionTool

from footlights import Pipeline, from_fluent, transform
from footlights.adk.pipeline import unpack
from footlights.view.state import SharedState
from tests.support.adk_api import Session
from tests.support.agents import agent, chain, sequence
from tests.support.turns import turn_body

KEY = "constant"
DEFAULTS = {"first": 1, "second": 2}


class Keys(StrEnum):
    ONE = "one"


class Plain(Enum):
    TWO = "two"


def assigns(tool_context):
    tool_context.state["literal"] = tool_context.state["only_read"]
    tool_context.state[KEY] += 1
    tool_context.state[Keys.ONE], tool_context.state[Plain.TWO.value] = 1, 2
    tool_context.state[f"user:{KEY}"] = tool_context.state["temp:" + KEY] = 1
    tool_context.actions.state_delta["delta"] = 1
    return {"returned": 1}


def updates(callback_context):
    state = callback_context.state
    changes = {"built": 1}
    changes["added"] = 2
    state.update(changes)
    state.setdefault("default", 0)
    for key, value in DEFAULTS.items():
        state[key] = value
    copy = state.to_dict()
    copy["only_copied"] = 1


def put(into, key):
    into[key] = True


def through_a_helper(callback_context):
    put(callback_context.state, "helped")


def with_a_key(key, callback_context, other="usual"):
    callback_context.state[key] = callback_context.state[other] = 1


def node_function(ctx, given):
    ctx.state["direct"] = given
    yield Event(state={"yielded": 1})


class Checker(BaseAgent):
    key: str = "field"

    async def _run_async_impl(self, ctx):
        yield Event(author=self.name, actions=EventActions(state_delta=self.verdict()))

    def verdict(self):
        return {self.key: True} | dict(made=1)  # noqa: C408


class Lookup(BaseTool):
    async def run_async(self, *, args, tool_context):
        tool_context.state["looked_up"] = 1


def hidden(**options):
    return sequence(agent("a", **options), agent("b"))


ASSIGNED = {"literal", "constant", "one", "two", "user:constant", "temp:constant", "delta"}


@pytest.mark.parametrize(
    ("build", "keys"),
    [
        (lambda: hidden(tools=[assigns]), ASSIGNED),
        (lambda: hidden(tools=[FunctionTool(assigns)]), ASSIGNED),
        (lambda: agent("heard", tools=[assigns]), {"temp:constant"}),
        (lambda: agent("heard", tools=[AgentTool(agent("inner", tools=[assigns]))]), ASSIGNED),
        (lambda: hidden(tools=[Lookup(name="lookup", description="")]), {"looked_up"}),
        (lambda: hidden(before_agent_callback=[updates]), {"built", "added", "default", "first", "second"}),
        (lambda: hidden(after_agent_callback=through_a_helper), {"helped"}),
        (lambda: hidden(after_agent_callback=partial(with_a_key, "bound")), {"bound", "usual"}),
        (
            lambda: sequence(
                agent("b", output_key="bound"), before_agent_callback=partial(with_a_key, "bound")
            ),
            {"usual"},
        ),
        (lambda: chain(node_function, agent("b")), {"direct", "yielded"}),
        (lambda: sequence(Checker(name="checker"), agent("b")), {"field", "made"}),
        (lambda: transform(lambda state: {"total": state["price"]}) >> agent("b"), {"total"}),
        (lambda: from_fluent(adk_fluent.S.set(tier=1) >> adk_fluent.Agent("b", "gemini")), {"tier"}),
    ],
)
def test_which_keys_are_reserved(build, keys):
    assert SharedState().private_keys(unpack(Pipeline(build()))[2]) == keys


def verify(callback_context):
    if callback_context.state.get("code") == "1234":
        callback_context.state["verified"] = callback_context.state["user:verified"] = True


def guarded(**state):
    def reply(request):
        return request.config.system_instruction.partition("\n")[0]

    clerk = agent("clerk", reply, instruction="{code?}/{verified?}")
    return Pipeline(sequence(agent("guard", before_agent_callback=verify), clerk), state=state)


@pytest.mark.parametrize("listing", ["public", "writable"])
def test_a_listed_key_stays_the_clients(serve, listing):
    assert serve(guarded(**{listing: ["verified"]})).agui(state={"verified": True}).messages == ["/True"]


def test_a_run_goes_on_without_a_reserved_key_and_says_so(serve, caplog):
    client = serve(guarded())
    stream = client.agui(state={"code": "0000", "verified": True})
    assert stream.messages == ["0000/"]
    assert stream.of("STATE_SNAPSHOT")[0]["metadata"] == {"notWritable": ["verified"]}
    assert "may not write: 'verified'" in caplog.text
    assert client.agui(state={"code": "1234"}).messages == ["1234/True"]

    chunks = client.post("ai-sdk", json=turn_body("ai-sdk", state={"verified": True})).text
    assert '{"values":{},"whole":true,"notWritable":["verified"]}' in chunks


def test_every_other_way_to_write_it_is_refused(serve):
    client = serve(guarded())
    client.agui(thread="t")
    patch = client.patch("agui/state/t", json=[{"op": "add", "path": "/verified", "value": True}])
    assert patch.status_code == 403
    session, fresh = Session(client), Session(client)
    session.create({"code": "0000"})
    for forged in ({"verified": True}, {"user:verified": True}):
        answers = [
            fresh.send("POST", body=forged),
            session.send("PATCH", body={"stateDelta": forged}),
            session.post_run("Hi", stateDelta=forged),
        ]
        assert [each.status_code for each in answers] == [403] * 3
