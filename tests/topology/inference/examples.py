"""What the example tests share. Any text with "secret" in it must stay on the server."""

import pytest
from google.adk.agents import BaseAgent
from google.adk.workflow import FunctionNode
from pydantic import BaseModel

from tests.support.agents import agent, chain, sequence

in_order = pytest.mark.parametrize("steps", [sequence, chain])


def assert_shows(stream, *messages, ordered=True):
    arrange = list if ordered else sorted
    assert arrange(stream.messages) == arrange(messages)
    assert "secret" not in stream.raw
    last = stream[-1]
    assert last.kind in {"task-complete", "RUN_FINISHED", "finish"} or "TASK_STATE_COMPLETED" in str(
        last.data
    )


def assert_no_answer(stream):
    assert (stream.messages, stream[-1]["metadata"]["code"]) == ([], "no_answer")
    assert "secret" not in stream.raw


class Form(BaseModel):
    text: str


def form(name, **options):
    return agent(name, '{"text": "secret"}', output_schema=Form, **options)


def backstage(name, **options):
    return agent(name, f"The secret of {name}.", **options)


def function(name, output=None):
    return FunctionNode(func=lambda: output, name=name)


class InTurn(BaseAgent):
    async def _run_async_impl(self, ctx):
        for child in self.sub_agents:
            async for event in child.run_async(ctx):
                yield event
