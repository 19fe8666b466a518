"""From a log's entries to the bytes of a stream. The same entries always give the same bytes."""

import re
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator
from contextlib import aclosing
from typing import NamedTuple, Self

from pydantic_core import to_json

from footlights.errors import RequestError, TaskError
from footlights.events import Entry, Json, TaskFailed
from footlights.protocols.encoder import Encoder
from footlights.view.events import View

# JSON allows these raw, but some clients take them for line ends.
_LINE_ENDS = {character.encode(): f"\\u{ord(character):04x}".encode() for character in "\x85\u2028\u2029"}


class FrameId(NamedTuple):
    """An event's position in the log, and which of that event's frames."""

    position: int
    nth: int = 0

    @classmethod
    def parse(cls, text: str | None) -> Self | None:
        if not text or not text.strip():
            return None
        if found := re.fullmatch(r"([0-9]{1,18})(?:\.([0-9]{1,6}))?", text.strip()):
            return cls(int(found[1]), int(found[2] or 0))
        raise bad_frame_id(f"{text[:40]!r} is not an id that this server sends, such as 12 or 12.1")

    def __str__(self) -> str:
        return f"{self.position}.{self.nth}" if self.nth else str(self.position)


def bad_frame_id(why: str) -> RequestError:
    return RequestError(400, "invalid_last_event_id", f"Last-Event-ID: {why}.")


def frame_bytes(frame: Json, frame_id: FrameId | None = None) -> bytes:
    data = to_json(frame)
    if not data.isascii():
        for raw, escaped in _LINE_ENDS.items():
            data = data.replace(raw, escaped)
    head = f"id: {frame_id}\n" if frame_id else ""
    if "kind" in frame:  # Looopy's clients go by the event's name.
        head += f"event: {frame['kind'].removeprefix('internal:')}\n"
    return b"%bdata: %b\n\n" % (head.encode(), data)


def frames_of(entry: Entry, view: View, encoder: Encoder[object]) -> Iterator[tuple[FrameId, Json]]:
    frames = (frame for event in view(entry.event) for frame in encoder.encode(entry, event))
    return ((FrameId(entry.position, nth), frame) for nth, frame in enumerate(frames))


async def chunks(
    batches: AsyncGenerator[list[Entry], None],
    view: View,
    encoder: Encoder[object],
    after: FrameId | None,
    keep: Callable[[Json], bool] | None,
    edit: Callable[[Json], Awaitable[Json | None]] | None,
    fail: Callable[[str, TaskError], TaskFailed],
) -> AsyncGenerator[bytes, None]:
    """The encoder is given what comes before `after` too, to put it in the state that it had then."""
    async with aclosing(batches):
        async for batch in batches:
            due = []
            for entry in batch:
                try:
                    for frame_id, frame in frames_of(entry, view, encoder):
                        if (after and frame_id <= after) or (keep and not keep(frame)):
                            continue
                        if kept := await edit(frame) if edit else frame:
                            due.append(frame_bytes(kept, frame_id))
                except TaskError as error:
                    # The `on_frame` hook failed. It may be a redactor, so send only the error from here on.
                    yield b"".join(
                        [*due, *map(frame_bytes, encoder.encode(entry, fail(entry.task_id, error)))]
                    )
                    return
            if due:
                yield b"".join(due)
