"""What a node was asked, for the readers who may know.

A node's input is often a hidden node's output, so the log never holds it again. It holds a reference to the
event that the input came from, and a reader can follow that only if it was shown the event.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from hashlib import blake2b

from pydantic import BaseModel

from footlights.events import DataWritten, TaskStarted, TextEnded, ToolCalled

USER_MESSAGE = "message"
"""The reference for an agent that reads the conversation, and is handed nothing else."""


def fingerprint(value: object) -> str:
    """The same for a value and its JSON, and however parts of a text were joined. Empty for no input."""
    value = _parsed(value)
    try:
        text = value if isinstance(value, str) else json.dumps(value, sort_keys=True, default=_fields)
    except (TypeError, ValueError, RecursionError):
        return ""
    ink = "" if value is None else "".join(text.split())
    return ink and blake2b(ink.encode(errors="replace"), digest_size=6).hexdigest()


class Prompts:
    """The values in one task that a node may be given. A run notes every event, and a reader its own."""

    def __init__(self) -> None:
        self._new: list[tuple[str, object]] = []
        self._references = {USER_MESSAGE: USER_MESSAGE}
        self._values: dict[str, object] = {}

    def note(self, event: object) -> None:
        match event:
            case TaskStarted(message=message) if message:
                self._values[USER_MESSAGE] = message.text
                self._new.append((message.id, message.text))
            case TextEnded(_, source, text, thought=False):
                self._new.append((source, text))
            case ToolCalled(_, source, _, args):  # A tool's agent may be given just one argument.
                self._new += [(source, each) for each in (*args.values(), args)]
            case DataWritten(_, source, _, data):
                self._new.append((source, data))

    def reference(self, given: str) -> str:
        """To the latest value with this fingerprint, so a hidden node that repeats shown words hides them."""
        self._index()
        return self._references.get(given, "") if given else ""

    def text(self, reference: str) -> str:
        self._index()
        found = self._values.get(reference, "")
        return found if isinstance(found, str) else json.dumps(found, ensure_ascii=False)

    def _index(self) -> None:
        for source, whole in self._new:
            for value in _with_items(whole):
                mark = fingerprint(value)
                reference = self._references[mark] = fingerprint(f"{mark}{source}")
                self._values[reference] = value
        self._new.clear()


def _with_items(value: object) -> Iterator[object]:
    """A map's body is given one item of a list."""
    items = _parsed(value)
    yield from items if isinstance(items, list) else ()
    yield value


def _fields(value: object) -> object:
    """Other objects are left alone, since reading one, such as a generator, could use it up."""
    if not isinstance(value, BaseModel):
        raise TypeError
    return dict(value)


def _parsed(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    return value
