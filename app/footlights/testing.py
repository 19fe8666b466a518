"""A model that follows a script, for tests and demos that need no key and no network.

ScriptedModel("Hello.")                              # the same reply every time
ScriptedModel(Call("weather", city="Oslo"), "Cold.") # one reply per call; the last repeats
ScriptedModel([Thought("Hmm."), "Yes."])             # one reply in several parts
ScriptedModel(lambda request: user_text(request))    # a reply that depends on the request
"""

import asyncio
import inspect
import itertools
import re
from collections import deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from google.adk.models import BaseLlm, LlmRequest, LlmResponse
from google.genai import types
from pydantic import PrivateAttr

__all__ = ["Call", "Finish", "Pause", "ScriptedModel", "Thought", "tool_results", "user_text"]


@dataclass(frozen=True)
class Thought:
    """Reasoning, streamed apart from the answer."""

    text: str


class Call:
    """A tool call."""

    def __init__(self, name: str, /, **args: Any) -> None:
        self.name = name
        self.args = args


@dataclass(frozen=True)
class Pause:
    """Silence, for some seconds or until a function returns true."""

    until: float | Callable[[], bool]


@dataclass(frozen=True)
class Finish:
    """Why the reply ends: `"MAX_TOKENS"`, say. `Finish("SAFETY")` alone is a blocked reply."""

    reason: str


_Part: TypeAlias = str | Thought | Call | Pause | Finish | types.Part | Exception
_Reply: TypeAlias = _Part | Sequence[_Part]
_Line: TypeAlias = _Reply | Callable[[LlmRequest], _Reply | Awaitable[_Reply]]


class ScriptedModel(BaseLlm):
    """Gives its replies in order, a word every `delay` seconds. An exception in a reply is raised there."""

    model: str = "scripted"
    delay: float = 0
    _lines: Iterator[_Line] = PrivateAttr()
    _requests: deque[LlmRequest] = PrivateAttr(default_factory=lambda: deque(maxlen=100))

    def __init__(self, first: _Line, /, *later: _Line, delay: float = 0) -> None:
        super().__init__(model="scripted")
        self.delay = delay
        lines = (first, *later)
        self._lines = itertools.chain(lines, itertools.repeat(lines[-1]))

    @property
    def requests(self) -> list[LlmRequest]:
        """What the model was asked, oldest first. The last hundred are kept."""
        return list(self._requests)

    async def generate_content_async(
        self, llm_request: LlmRequest, stream: bool = False
    ) -> AsyncGenerator[LlmResponse, None]:
        self._requests.append(llm_request)
        parts: list[types.Part] = []
        reason = types.FinishReason.STOP
        for item in await self._next_reply(llm_request):
            match item:
                case str(text) | Thought(text):
                    thought = isinstance(item, Thought) or None
                    for word in re.findall(r"\s*\S+\s*|\s+", text):
                        await asyncio.sleep(self.delay)
                        if stream:
                            piece = types.Part(text=word, thought=thought)
                            yield LlmResponse(
                                content=types.Content(role="model", parts=[piece]), partial=True
                            )
                    parts.append(types.Part(text=text, thought=thought))
                case Call():
                    parts.append(types.Part.from_function_call(name=item.name, args=item.args))
                case types.Part():
                    parts.append(item)
                case Pause(until):
                    await _wait(until)
                case Finish():
                    reason = types.FinishReason(item.reason)
                case Exception():
                    raise item
        yield _closing_response(llm_request, parts, reason)

    async def _next_reply(self, request: LlmRequest) -> Sequence[_Part]:
        line = next(self._lines)
        made = line(request) if callable(line) else line
        reply = await made if inspect.isawaitable(made) else made
        return reply if isinstance(reply, Sequence) and not isinstance(reply, str) else [reply]


def user_text(request: LlmRequest) -> str:
    """The latest text given to the model in the user's role, other than ADK's notes on other agents."""
    for content in reversed(request.contents):
        text = "".join(part.text or "" for part in content.parts or [])
        if content.role == "user" and text and not text.startswith("For context:"):
            return text
    return ""


def tool_results(request: LlmRequest) -> dict[str, Any]:
    """The results that the model is being handed just now, by tool name."""
    parts = (request.contents[-1].parts or []) if request.contents else []
    return {result.name or "": result.response for part in parts if (result := part.function_response)}


async def _wait(until: float | Callable[[], bool]) -> None:
    if not callable(until):
        await asyncio.sleep(until)
        return
    while not until():  # noqa: ASYNC110 - the condition is often set from another thread.
        await asyncio.sleep(0.005)


def _closing_response(
    request: LlmRequest, parts: list[types.Part], reason: types.FinishReason
) -> LlmResponse:
    asked = _words([part for content in request.contents for part in content.parts or []])
    said = _words(parts)
    return LlmResponse(
        content=types.Content(role="model", parts=parts) if parts else None,
        finish_reason=reason,
        error_code=None if parts or reason == types.FinishReason.STOP else reason.value,
        model_version="scripted",
        usage_metadata=types.GenerateContentResponseUsageMetadata(
            prompt_token_count=asked, candidates_token_count=said, total_token_count=asked + said
        ),
    )


def _words(parts: list[types.Part]) -> int:
    return sum(len(part.text.split()) for part in parts if part.text)
