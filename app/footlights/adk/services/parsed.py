"""A session's stored events, parsed once and lent to one run after another.

A run may change any of them in place, and must not pass that on to the next. Copying an event costs as much
as parsing it, whereas checking that it is untouched costs a small part of that.
"""

import json
import sys
from collections.abc import Collection, Iterable, Sequence, Sized
from itertools import chain
from operator import is_

from google.adk.events import Event as AdkEvent
from pydantic import BaseModel
from pydantic_core import to_json

from footlights.blocking.large import apart, paced
from footlights.events import Json
from footlights.store.adk_data import Mark, StoredSession
from footlights.store.cache import parsed_size

ERASED = "footlights.erased"
SHARED = ("app:", "user:")
_BLOCK = 50
"""How many events are checked together, and parsed again if one was changed."""
_MOST_COMMAS = 1000
"""An event with more is mostly plain JSON, which is quicker to parse again than to check."""


class ParsedSession:
    """A session as far as `mark`, without the state that it shares with other sessions."""

    def __init__(self, initial_state: str) -> None:
        self.mark: Mark | None = None
        self.borrower = ""
        """The token of the lease under which it was last lent."""
        self._blocks = [_Block()]
        self._events_size = 0
        self._state = initial_state

    @property
    def size(self) -> int:
        return self._events_size + sys.getsizeof(self._state)

    async def lend(self, news: StoredSession, last: int | None = None) -> tuple[list[AdkEvent], Json]:
        """Add the events since `mark`. Gives all the events, or at least the `last` few, and the state."""
        for text in news.events:
            if len(self._blocks[-1].texts) == _BLOCK:
                self._blocks.append(_Block())
            self._blocks[-1].texts.append(text)
        self._events_size += size_of(news.events)
        self.mark = news.mark
        wanted = (
            self._blocks if last is None else self._blocks[-(max(last, len(news.events)) // _BLOCK + 2) :]
        )
        events = [event async for block in paced(wanted) for event in block.untouched()]
        new = events[len(events) - len(news.events) :]
        if any(event.actions.state_delta for event in new):
            self._state = to_json(await apart(state_after, self._state, new)).decode()
        return events, await apart(json.loads, self._state)


def size_of(events: Iterable[str]) -> int:
    """The bytes that these stored events take in a `ParsedSession`."""
    return sum(sys.getsizeof(text) + (parsed_size(text) if _is_kept(text) else 0) for text in events)


def state_after(state_text: str, events: Sequence[AdkEvent]) -> Json:
    state: Json = json.loads(state_text)
    for event in events:
        state.update((k, v) for k, v in event.actions.state_delta.items() if not k.startswith(SHARED))
        drop_erased(state, event)
    return state


def drop_erased(state: Json, event: AdkEvent) -> None:
    """ADK can only set a key to `None`. After a rewind or a client's `remove`, it should be gone."""
    erased = (event.custom_metadata or {}).get(ERASED, ())
    for key in event.actions.state_delta if event.actions.rewind_before_invocation_id else erased:
        if key in state and state[key] is None:
            del state[key]


def _is_kept(text: str) -> bool:
    return text.count(",") <= _MOST_COMMAS


class _Block:
    """Some events' texts, and the objects that were last parsed from them."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self._kept: list[AdkEvent | None] = []
        self._seal = _Seal()

    def untouched(self) -> list[AdkEvent]:
        if not self._seal.is_intact():
            self._kept, self._seal = [], _Seal()
        for text in self.texts[len(self._kept) :]:
            self._kept.append(AdkEvent.model_validate_json(text) if _is_kept(text) else None)
            self._seal.add(self._kept[-1])
        pairs = zip(self._kept, self.texts, strict=True)
        return [AdkEvent.model_validate_json(text) if kept is None else kept for kept, text in pairs]


class _Seal:
    """Tells whether anything has changed, at any depth, in the models that were added to it.

    It goes by identity, since `1.0` equals `1` and yet reads differently in a prompt. Its lists are flat, so
    that a check runs no Python code for each value.
    """

    def __init__(self) -> None:
        self._models: list[BaseModel] = []
        self._fields: list[Json] = []
        self._collections: list[Sized] = []
        self._lengths: list[int] = []
        self._views: list[Iterable[object]] = []
        """Each shows what a model or a collection holds now."""
        self._contents: list[object] = []
        """What the views showed at first."""

    def is_intact(self) -> bool:
        return (
            list(map(len, self._collections)) == self._lengths
            and all(map(is_, map(vars, self._models), self._fields))
            and all(map(is_, chain.from_iterable(self._views), self._contents))
        )

    def add(self, value: object) -> None:
        if isinstance(value, dict | list | set | tuple):
            self._collections.append(value)
            self._lengths.append(len(value))
            self._watch(value)
            if isinstance(value, dict):
                self._watch(value.values())
        elif isinstance(value, BaseModel):
            self._models.append(value)
            self._fields.append(vars(value))
            self._watch(vars(value).values())
            self.add(value.model_extra)

    def _watch(self, view: Collection[object]) -> None:
        if view:
            self._views.append(view)
            self._contents += view
            for each in view:
                if each is not None and type(each) not in (str, int, float, bool):
                    self.add(each)
