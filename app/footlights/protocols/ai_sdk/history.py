"""A conversation as the `UIMessage`s that a client would have built from the live streams."""

import json
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any, TypeAlias

from footlights import events
from footlights.blocking.large import paced
from footlights.events import Attachment, Entry, Json, Recalled, RunEnd, RunStart
from footlights.protocols.ai_sdk.encoder import AiSdkEncoder
from footlights.protocols.ai_sdk.message import AssistantMessage
from footlights.protocols.base import present
from footlights.text import json_safe
from footlights.view.events import Shown

_Edit: TypeAlias = Callable[[Json], Awaitable[Json | None]]


async def messages(log: Iterable[tuple[Entry, Shown]], link: Callable[[str], str], edit: _Edit) -> list[Json]:
    """`edit` is the `on_frame` hook. It gets each chunk, so what it redacts live is redacted here."""
    made: list[Json | AssistantMessage] = []
    tasks: dict[str, _Task] = {}
    for is_brought, run in groupby(log, lambda pair: isinstance(pair[1], Recalled)):
        if is_brought:
            brought = _brought(event for _, event in run if isinstance(event, Recalled))
            made += [message async for message in paced(brought)]
            continue
        async for entry, event in paced(run):
            if isinstance(event, events.TaskStarted):
                tasks[entry.task_id] = task = _Task(entry.task_id, link, edit)
                made += [_said(event.message)] if event.message else []
                made.append(task.message)
            if entry.task_id in tasks:
                await tasks[entry.task_id].read(entry, event)
    return [each.value if isinstance(each, AssistantMessage) else each for each in made]


class _Task:
    """Encodes one task again, and keeps the message that its chunks build."""

    def __init__(self, task_id: str, link: Callable[[str], str], edit: _Edit) -> None:
        self.message = AssistantMessage(task_id)
        self._encoder = AiSdkEncoder(link)
        self._edit = edit
        self._in_run = False
        self._streamed: set[str] = set()

    async def read(self, entry: Entry, event: Shown) -> None:
        self._in_run |= isinstance(event, RunStart)
        # No stream tells how a waiting task was closed, but the client has the results that it gave.
        is_own = isinstance(event, events.ToolReturned) and event.from_client
        if not (self._in_run or is_own or isinstance(event, events.TextReplaced)):  # A retry takes text back.
            return
        self._in_run &= not isinstance(event, RunEnd)
        match event:
            case events.TextDelta():
                self._streamed.add(event.message_id)
            case events.TextEnded() if event.message_id not in self._streamed:
                # The log of a finished run is read without its pieces.
                await self._encode(
                    entry, events.TextDelta(event.voice, event.message_id, event.text, event.thought)
                )
            case events.InputAnswered(value={"approved": bool()}):
                self.message.approve(event.input_id, event.value)
        await self._encode(entry, event)
        if isinstance(event, events.ToolReturned) and event.taken_back:
            self.message.remove(event.call_id)

    async def _encode(self, entry: Entry, event: Shown) -> None:
        for chunk in self._encoder.encode(entry, event):
            if chunk["type"] == "error":  # The client reads nothing after it.
                return
            if kept := await self._edit(chunk):
                self.message.apply(kept)


def _said(message: events.UserMessage) -> Json:
    """The extras have an item for each part that was sent. One with a `type` is a part that no model read."""
    read = map(_part, message.parts)
    parts = [rest if "type" in rest else rest | next(read, {}) for rest in message.extras.get("parts", ())]
    about = present(metadata=message.extras.get("metadata"))
    return {
        "id": message.id,
        "role": "user",
        "parts": [*(part for part in parts if "type" in part), *read],
        **about,
    }


def _part(part: str | Attachment) -> Json:
    if isinstance(part, str):
        return {"type": "text", "text": part}
    url = part.url or f"data:{part.mime_type};base64,{part.data}"
    return present(type="file", mediaType=part.mime_type, filename=part.name, url=url)


def _brought(history: Iterable[Recalled]) -> Iterator[Json]:
    """A history that a client brought. All that lies between two of the user's messages is one message."""
    for is_users, run in groupby(history, lambda past: past.role == "user"):
        together = list(run)
        if is_users:
            yield from (_said(events.UserMessage(past.id, past.parts)) for past in together)
        else:
            yield {"id": together[0].id, "role": "assistant", "parts": list(_reply_parts(together))}


def _reply_parts(replies: list[Recalled]) -> Iterator[Json]:
    results = {past.answers: past.parts for past in replies if past.role == "tool"}
    for past in replies:
        yield from map(_part, past.parts if past.role == "assistant" else ())
        for call in past.calls:
            about = {"type": f"tool-{call.name}", "toolCallId": call.id, "input": call.args}
            output = _output(results.get(call.id, ()))
            yield about | {"state": "output-available", "output": output, "providerExecuted": True}


def _output(parts: Iterable[str | Attachment]) -> Any:
    text = "".join(part for part in parts if isinstance(part, str))
    with suppress(ValueError, RecursionError):
        return json_safe(json.loads(text))
    return text
