"""From a log's entries to the bytes of a stream. The same entries always give the same bytes."""

import re
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator
from contextlib import aclosing
from typing import NamedTuple, Self, TypeAlias

from pydantic_core import to_json

from footlights.errors import RequestError, TaskError
from footlights.events import Entry, Json, RunEnd, TaskFailed
from footlights.protocols.encoder import Encoder
from footlights.view.events import View

# JSON allows these raw, but some clients take them for line ends.
_LINE_ENDS = {character.encode(): f"\\u{ord(character):04x}".encode() for character in "\x85\u2028\u2029"}
_WHOLE = 10**6

Edit: TypeAlias = Callable[[Json], Awaitable[list[Json]]]
Closing: TypeAlias = Callable[[int], Awaitable[list[Json]]]


class FrameId(NamedTuple):
    """An event's position in the log, and which of that event's frames."""

    position: int
    nth: int = 0
    part: int = _WHOLE
    """Where a hook made several frames of one: how many are out. The last has the id of the whole."""

    @classmethod
    def parse(cls, text: str | None) -> Self | None:
        if not text or not text.strip():
            return None
        if found := re.fullmatch(r"([0-9]{1,18})(?:\.([0-9]{1,6})(?:-([0-9]{1,6}))?)?", text.strip()):
            return cls(int(found[1]), int(found[2] or 0), int(found[3] or _WHOLE))
        raise bad_frame_id(f"{text[:40]!r} is not an id that this server sends, such as 12 or 12.1")

    @property
    def between_frames(self) -> Self:
        """The same place, or if that is among the parts of a frame, the place before them."""
        return self if self.part == _WHOLE else self._replace(part=0)

    def __str__(self) -> str:
        if self.part != _WHOLE:
            return f"{self.position}.{self.nth}-{self.part}"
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
    nth = 0
    for event in view(entry.event):
        for frame in encoder.encode(entry, event):
            yield FrameId(entry.position, nth), frame
            nth += 1


async def parts_of(frame_id: FrameId, frame: Json, edit: Edit | None) -> list[tuple[FrameId, Json]]:
    """What the `on_frame` hook makes of a frame, each with an id from which a stream can resume."""
    parts = await edit(frame) if edit else [frame]
    return [
        (frame_id if count == len(parts) else frame_id._replace(part=count), part)
        for count, part in enumerate(parts, 1)
    ]


async def chunks(
    batches: AsyncGenerator[list[Entry], None],
    view: View,
    encoder: Encoder[object],
    after: FrameId | None,
    *,
    keep: Callable[[Json], bool] | None,
    edit: Edit | None,
    closing: Closing | None,
    fail: Callable[[str, TaskError], TaskFailed],
) -> AsyncGenerator[bytes, None]:
    """The encoder is given what comes before `after` too, to put it in the state that it had then.

    `closing` gets the position of a run's end, and gives frames to send just before its last.
    """
    async with aclosing(batches):
        async for batch in batches:
            due = []
            for entry in batch:
                frames = frames_of(entry, view, encoder)
                if closing and isinstance(entry.event, RunEnd):
                    frames = _before_last(entry, frames, await closing(entry.position))
                for frame_id, frame in frames:
                    if (after and frame_id <= after) or (keep and not keep(frame)):
                        continue
                    if edit is None:
                        due.append(frame_bytes(frame, frame_id))
                        continue
                    try:
                        parts = await parts_of(frame_id, frame, edit)
                    except TaskError as error:
                        # The hook may be a redactor, so send only the error from here on.
                        yield b"".join(map(frame_bytes, encoder.encode(entry, fail(entry.task_id, error))))
                        return
                    # The hook may be slow, so what it has passed does not wait for the rest of the batch.
                    if ready := [frame_bytes(part, at) for at, part in parts if not after or at > after]:
                        yield b"".join(ready)
            if due:
                yield b"".join(due)


def _before_last(
    entry: Entry, own: Iterator[tuple[FrameId, Json]], added: list[Json]
) -> Iterator[tuple[FrameId, Json]]:
    frames = [frame for _, frame in own]
    frames[-1:-1] = added
    return ((FrameId(entry.position, nth), frame) for nth, frame in enumerate(frames))
