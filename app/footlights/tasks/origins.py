"""Finds ADK's invocation and event for any entry of a log.

An entry that was read from an ADK event says which. Any other thing that a node does, such as streaming a
piece or calling `emit`, goes with the next event that the node yields, as ADK's own side effects do.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Hashable
from operator import itemgetter
from typing import TypeAlias

from footlights import events
from footlights.events import Entry, Event, Origin, Voice

_Marks: TypeAlias = list[tuple[int, Origin | None]]
"""The origins in one visit, by position. `None` is a call to a model, which begins a new reply."""

_UNKNOWN = Origin("")


class Origins:
    """An index of whole tasks. It needs no pieces, and must be given what follows an entry to place it."""

    def __init__(self) -> None:
        self._position = 0
        self._invocations: dict[str, str] = {}
        self._marks: defaultdict[tuple[str, int], _Marks] = defaultdict(list)
        self._first: dict[Hashable, Entry] = {}
        """By subject: the entry that a later one may repeat."""

    def note(self, entry: Entry) -> None:
        if entry.position <= self._position:
            return
        self._position, event = entry.position, entry.event
        voice = _voice(event)
        if isinstance(event, events.Invoked):
            self._invocations[entry.task_id] = event.invocation_id
        elif voice and (entry.origin or isinstance(event, events.ModelCalled)):
            self._marks[entry.task_id, voice.visit].append((entry.position, entry.origin))
        if isinstance(event, events.TextEnded | events.DataWritten):
            self._note_words(entry, event)
        elif isinstance(event, _Repeatable) and not _is_repeat(event):
            self._first[_subject(event)] = entry

    def of(self, entry: Entry) -> Origin:
        """Either id is empty if there is none, as for a task's own status."""
        found = self._find(entry) or _UNKNOWN
        return Origin(found.event_id, found.invocation_id or self._invocations.get(entry.task_id, ""))

    def _note_words(self, entry: Entry, words: events.TextEnded | events.DataWritten) -> None:
        said = words.text if isinstance(words, events.TextEnded) else repr(words.data)
        if words.voice.released:
            return
        if words.voice.source and not entry.origin:  # A result that is said again, under a new id.
            entry = self._first.get((entry.task_id, words.voice.source.visit, said), entry)
        self._first[_subject(words)] = self._first[entry.task_id, words.voice.visit, said] = entry

    def _find(self, entry: Entry) -> Origin | None:
        event = entry.event
        if not entry.origin and _is_repeat(event):
            entry = self._first.get(_subject(event), entry)
        return entry.origin or self._nearest(entry)

    def _nearest(self, entry: Entry) -> Origin | None:
        event = entry.event
        if isinstance(event, events.InputRequested):
            return Origin(event.input.ref[0])
        if not (voice := _voice(event)):
            return None
        marks = self._marks.get((entry.task_id, (voice.source or voice).visit), [])
        after = bisect_right(marks, entry.position, key=itemgetter(0))
        if isinstance(event, events.NodeStarted):
            return next((origin for _, origin in marks[after:] if origin), None)
        if isinstance(event, events.NodeFinished) or voice.source:
            before = bisect_left(marks, entry.position, key=itemgetter(0))
            return marks[before - 1][1] if before else None
        return marks[after][1] if after < len(marks) else None


_Repeatable: TypeAlias = (
    events.ToolCalled | events.ToolReturned | events.ArtifactStored | events.StateChanged | events.Custom
    | events.InputRequested
)  # fmt: skip


def _voice(event: Event) -> Voice | None:
    return getattr(event, "voice", None)


def _is_repeat(event: Event) -> bool:
    """Whether it stands for an earlier entry: one that was held, passed on or asked."""
    voice = _voice(event)
    is_again = isinstance(event, events.InputAnswered | events.SignedIn) or getattr(event, "again", False)
    return is_again or bool(voice and (voice.released or voice.source))


def _subject(event: Event) -> Hashable:
    match event:
        case events.ToolCalled() | events.ToolReturned():
            return type(event).__name__, event.call_id
        case (
            events.InputRequested(events.Input(id=found))
            | events.InputAnswered(found)
            | events.SignedIn(found)
        ):
            return found
        case events.ArtifactStored(_, events.Artifact(id=found)) | events.DataWritten(_, found):
            return found
        case events.StateChanged(_, value) | events.Custom(_, _, value):
            return repr(value)
    return getattr(event, "message_id", None)
