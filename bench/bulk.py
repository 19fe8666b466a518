"""An agent that supplies as much as it is asked to: `{"rows": 1000}`. Any other message gets one word."""

import json

from google.adk.agents import LlmAgent
from google.adk.models import BaseLlm, LlmResponse
from google.adk.tools import ToolContext
from google.genai import types

from bench.script import reply
from footlights import emit

DONE = "All done."


def rows(count):
    """Each takes 40 bytes as compact JSON."""
    return [{"id": 100_000 + n, "name": f"r{n:06}", "n": n % 900 + 100} for n in range(count)]


def fetch(count: int) -> dict:
    """Give some rows."""
    return {"rows": rows(count)}


async def remember(count: int, tool_context: ToolContext) -> dict:
    """Write some keys."""
    tool_context.state.update({f"key{n}": n for n in range(count)})
    return {}


async def report(count: int) -> dict:
    """Report progress some times."""
    for n in range(count):
        await emit.progress(n / count, "Working")
    return {}


async def note(**_) -> dict:
    """Do nothing."""
    return {}


def _response(parts, **fields):
    return LlmResponse(content=types.Content(role="model", parts=parts), **fields)


def _call(name, **args):
    return types.Part.from_function_call(name=name, args=args)


def _streamed_arguments(count):
    for n in range(count):
        piece = types.PartialArg(json_path=f"$.key{n}", string_value="value")
        call = types.FunctionCall(id="call", name="note", partial_args=[piece], will_continue=True)
        yield _response([types.Part(function_call=call)], partial=True)
    whole = types.FunctionCall(id="call", name="note", args={f"key{n}": "value" for n in range(count)})
    yield _response([types.Part(function_call=whole)])


def _responses(order):
    match order:
        case {"rows": count}:
            yield _response([_call("fetch", count=count)])
        case {"keys": count}:
            yield _response([_call("remember", count=count)])
        case {"reports": count}:
            yield _response([_call("report", count=count)])
        case {"calls": count}:
            yield _response([_call("note") for _ in range(count)])
        case {"questions": count}:
            yield _response([_call("ask") for _ in range(count)])
        case {"arguments": count}:
            yield from _streamed_arguments(count)
        case {"parts": count}:
            yield _response([types.Part(text=DONE) for _ in range(count)])
        case {"pieces": count}:
            yield from (reply(DONE, partial=True) for _ in range(count))
            yield reply(DONE * count)
        case {"thoughts": count}:
            for _ in range(count):
                yield _response([types.Part(text="Hmm.", thought=True), types.Part(text=DONE)], partial=True)
            yield reply(DONE * count)
        case _:
            yield reply(DONE)


class Bulk(BaseLlm):
    async def generate_content_async(self, llm_request, stream=False):
        text = llm_request.contents[-1].parts[0].text or ""
        for response in _responses(json.loads(text) if text.startswith("{") else None):
            if stream or not response.partial:
                yield response


bulk = LlmAgent(name="bulk", model=Bulk(model="bulk"), tools=[fetch, remember, report, note])
