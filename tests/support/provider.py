"""A stand-in model provider that speaks Gemini's and OpenAI's HTTP APIs, from a script."""

import asyncio
import json
import re
from collections import deque
from dataclasses import dataclass
from itertools import groupby
from uuid import uuid4

from starlette.applications import Starlette
from starlette.responses import JSONResponse, StreamingResponse
from starlette.routing import Route

from footlights.testing import Call, Finish, Pause, Thought

INPUT_TOKENS, OUTPUT_TOKENS = 11, 7


@dataclass(frozen=True)
class Refusal:
    status: int
    message: str


class Provider:
    """Each reply is a `Refusal`, or a list of text, `Thought`, `Call`, `Pause` and `Finish`."""

    def __init__(self):
        self.replies = deque()
        self.requests = []
        self.objection = lambda request: None
        """Gives the `Refusal` or the reply that a request gets in place of the script's, if any."""
        routes = [Route("/{path:path}", self._answer, methods=["POST"])]
        self.app = Starlette(routes=routes)

    def script(self, *replies):
        self.replies = deque(replies)
        self.requests = []

    async def _answer(self, request):
        self.requests.append(body := await request.json())
        reply = self.objection(body) or self.replies.popleft()
        if isinstance(reply, Refusal):
            error = {"error": {"code": reply.status, "message": reply.message}}
            return JSONResponse(error, reply.status, {"x-should-retry": "false"})
        dialect = _Gemini() if "contents" in body else _OpenAI()
        reason = next((item.reason for item in reply if isinstance(item, Finish)), "STOP")
        items = [item for item in reply if not isinstance(item, Finish)]
        if body.get("stream") or "streamGenerateContent" in request.url.path:
            return StreamingResponse(_stream(dialect, items, reason), media_type="text/event-stream")
        return JSONResponse(dialect.whole(items, reason))


async def _stream(dialect, items, reason):
    for item in items:
        while isinstance(item, Pause) and not item.until():  # noqa: ASYNC110 - set from another thread.
            await asyncio.sleep(0.005)
        for chunk in [] if isinstance(item, Pause) else dialect.chunks(item):
            yield f"data: {json.dumps(chunk)}\n\n"
    for chunk in dialect.ending(reason, items):
        yield f"data: {chunk if isinstance(chunk, str) else json.dumps(chunk)}\n\n"


class _Gemini:
    def chunks(self, item):
        return [{"candidates": [{"content": {"role": "model", "parts": [self._part(item)]}}]}]

    def ending(self, reason, _items):
        return [self.whole([], reason)]

    def whole(self, items, reason):
        parts = []
        for is_text, run in groupby(items, lambda item: isinstance(item, str)):
            together = list(run)
            parts += map(self._part, ["".join(together)] if is_text else together)
        content = {"content": {"role": "model", "parts": parts}} if items else {}
        usage = {
            "promptTokenCount": INPUT_TOKENS,
            "candidatesTokenCount": OUTPUT_TOKENS,
            "totalTokenCount": INPUT_TOKENS + OUTPUT_TOKENS,
        }
        return {"candidates": [content | {"finishReason": reason}], "usageMetadata": usage}

    def _part(self, item):
        match item:
            case Thought(text):
                return {"text": text, "thought": True}
            case Call():
                return {"functionCall": {"name": item.name, "args": item.args}}
            case _:
                return {"text": item}


class _OpenAI:
    def __init__(self):
        self._calls = 0

    def chunks(self, item):
        if not isinstance(item, Call):
            return [self._chunk({"content": item})]
        index, self._calls = self._calls, self._calls + 1
        opening = {"index": index, "id": f"call_{uuid4().hex}", "function": {"name": item.name}}
        arguments = json.dumps(item.args)
        halves = [
            {"index": index, "function": {"arguments": half}} for half in (arguments[:5], arguments[5:])
        ]
        return [self._chunk({"tool_calls": [piece]}) for piece in (opening, *halves)]

    def ending(self, reason, items):
        return [
            self._chunk({}, self._reason(reason, items)),
            {"choices": [], "usage": self._usage()},
            "[DONE]",
        ]

    def whole(self, items, reason):
        calls = [
            {"id": f"call_{uuid4().hex}", "function": {"name": item.name, "arguments": json.dumps(item.args)}}
            for item in items
            if isinstance(item, Call)
        ]
        message = {"content": "".join(item for item in items if isinstance(item, str)), "tool_calls": calls}
        choice = {"index": 0, "message": message, "finish_reason": self._reason(reason, items)}
        return {"choices": [choice], "usage": self._usage()}

    def _chunk(self, delta, reason=None):
        return {"choices": [{"index": 0, "delta": delta, "finish_reason": reason}]}

    def _reason(self, reason, items):
        usual = "tool_calls" if any(isinstance(item, Call) for item in items) else "stop"
        return {"STOP": usual, "MAX_TOKENS": "length", "SAFETY": "content_filter"}[reason]

    def _usage(self):
        total = INPUT_TOKENS + OUTPUT_TOKENS
        return {"prompt_tokens": INPUT_TOKENS, "completion_tokens": OUTPUT_TOKENS, "total_tokens": total}


def malformed(request):
    """Why a real provider would refuse the form of a request, if it would."""
    try:
        if unanswered_calls(request):
            return "Each call must be followed by its response."
    except KeyError:
        return "A response must follow its call."
    if "contents" in request:
        turns = request["contents"]
        calls = [part["functionCall"] for turn in turns for part in turn["parts"] if "functionCall" in part]
        if any("functionCall" in part for part in turns[0]["parts"]):
            return "A call must come after a user's turn."
        if not all(turn["parts"] and {"text": ""} not in turn["parts"] for turn in turns):
            return "A turn must not be empty."
        if re.search("display_?name", json.dumps(turns), re.IGNORECASE):
            return "display_name is not supported."
    else:
        calls = [call["function"] for each in request["messages"] for call in each.get("tool_calls", [])]
    return (
        None
        if all(re.fullmatch(r"[\w-]+", call["name"]) for call in calls)
        else "A call's name is not valid."
    )


def unanswered_calls(request):
    """The tool calls in a request that the very next turn does not answer. Real providers refuse these."""
    if "contents" in request:
        turns = [content["parts"] for content in request["contents"]]
        return [
            part["functionCall"]["name"]
            for parts, following in zip(turns, [*turns[1:], []], strict=True)
            for part in parts
            if "functionCall" in part
            and part["functionCall"]["name"]
            not in [p.get("functionResponse", {}).get("name") for p in following]
        ]
    unanswered, waiting = [], {}
    for message in request["messages"]:
        if message["role"] == "tool":
            waiting.pop(message["tool_call_id"])
        else:
            unanswered += waiting.values()
            waiting = {call["id"]: call["function"]["name"] for call in message.get("tool_calls", [])}
    return [*unanswered, *waiting.values()]
