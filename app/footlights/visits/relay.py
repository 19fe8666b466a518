"""Speaks for the nodes whose answer is another's words: loops, maps, and steps that turned out to be silent.

A result is shown when a closing node ends. This reads only events, so a task that resumes can rebuild it
from the log.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from footlights.events import (
    DataWritten,
    Event,
    ModelCalled,
    NodeFinished,
    NodeStarted,
    StateChanged,
    TextEnded,
    TextReplaced,
    ToolCalled,
    ToolReturned,
    Voice,
    whole_text,
)
from footlights.topology.inference.messages import heard
from footlights.topology.places import Place
from footlights.turns import new_id
from footlights.visits.last_words import Ending, LastWords
from footlights.visits.records import Record, Result, Words


class Relay:
    """Keeps a `Record` of each visit in one task, and says a closing visit's result in its voice."""

    def __init__(self, places: Mapping[str, Place]) -> None:
        self._places = places
        self._last_words = LastWords(places)
        self._records: dict[int, Record] = {}
        self._shown: dict[int, Words] = {}  # By identity; the value keeps the id from being reused.

    def before(self, event: Event) -> list[Event]:
        """Take note of an event, and give the events that must come just before it."""
        match event:
            case NodeStarted():
                self._start(event)
            case TextEnded(voice, text=text, thought=False) if text.strip() and _may_pass_on(voice):
                self._hear(event)
            case TextReplaced(voice, message_id, text, ended=True):
                self._records[voice.visit].reword(message_id, text)
            case DataWritten(voice, origin="output") if voice.kind == "function" and _may_pass_on(voice):
                self._hear(event)
            case StateChanged(voice) if _may_pass_on(voice) and voice.kind != "fallback":
                self._note_state(event)
            case ModelCalled(voice):
                self._records[voice.visit].asked_model = True
            case ToolCalled(voice):
                self._records[voice.visit].called_tool = True
            case ToolReturned(voice, exits=True):
                record = self._records[voice.visit]
                record.exited = any(above.voice.kind == "loop" for above in record.lineage())
            case NodeFinished(voice, "completed", routes):
                self._records[voice.visit].routes.update(routes)
                return list(self._finish(self._records[voice.visit]))
            case NodeFinished(voice, "failed" | "canceled"):
                self._records[voice.visit].withholds = True
                self._tell_parent(self._records[voice.visit])
        return []

    def _start(self, start: NodeStarted) -> None:
        voice = start.voice
        if known := self._records.get(voice.visit):
            known.withholds = False
            return
        above = None if start.parent is None else self._records[start.parent]
        self._records[voice.visit] = record = Record(voice, self._places.get(voice.path), above)
        if above:
            above.children.append(record)

    def _hear(self, words: Words) -> None:
        record = self._records[words.voice.visit]
        for above in record.lineage():
            above.is_stale = above.result is not None
        if record.exited and words.voice.visibility != "user":
            for above in record.lineage():
                above.sign_offs[words.voice.path] = [words]
        else:
            record.turns.append([words])

    def _note_state(self, change: StateChanged) -> None:
        record = self._records[change.voice.visit]
        if record.voice.path in record.sign_offs:
            return  # This is the sign-off again, on its way into the agent's `output_key`.
        if change.voice.withheld and change.listed == "private":
            return  # Its `output_key` has the words that a callback may replace.
        written = {
            key: [_as_words(change.voice, key, value)] for key, value in change.values.items() if value
        }
        for above in record.lineage():
            above.written.update(written)

    def _finish(self, record: Record) -> Iterator[Event]:
        record.is_stale = False
        for child in record.children if any(child.is_stale for child in record.children) else ():
            if child.is_stale:
                yield from self._finish(child)
            elif child.withholds:
                self._tell_parent(child)  # It still comes after the children before it.
        place = record.place = record.place or self._places.get(record.voice.path)
        ending = self._ending(record, place) if place else Ending(record.said)
        record.result, record.withholds = ending.result, ending.withholds
        record.routes |= ending.routes
        if place is None:
            return
        self._tell_parent(record)
        if place.replaceable:
            yield from self._show(record, [] if _is_heard(record.said) else record.result)
        elif place.closing:
            yield from self._show(record, ending.unheard)
        if record.parent and place.parent and place.parent.node.kind == "map" and place.parent.closing:
            yield from self._show_items(record.parent)

    def _ending(self, record: Record, place: Place) -> Ending:
        kind = place.node.kind
        if kind == "custom" and not (place.replaceable and _is_heard(record.said)):
            ending = self._last_words.of_custom(record, place)
            # ADK's own custom agents stand for a remote model, so their silence is an empty reply.
            return replace(ending, withholds=not ending.result and (ending.withholds or place.node.stock))
        if record.said:
            return Ending(record.said)
        results = [child.result for child in record.children if child.result]
        withholds = any(child.withholds for child in record.children)
        if kind == "agent":
            is_empty = record.asked_model and not (record.called_tool or record.children)
            # A subclass may run agents from its own code, as a function does.
            own = [each.result for each in record.children if each.place and each.place.node.role == "child"]
            result = next(filter(None, reversed(own)), [])
            return Ending(result, result, not result and (is_empty or withholds))
        if kind == "map":
            return Ending([words for result in results for words in result], withholds=withholds)
        if kind != "function":
            return self._last_words.of_group(record, place)
        if record.voice.muted:
            return Ending()
        result = (results[-1] if results else []) if record.children else record.results_of(place.before)
        return Ending(result, result, withholds and not result)

    def _tell_parent(self, record: Record) -> None:
        parent, place = record.parent, record.place
        if parent is None or place is None:
            return
        paths = [place.path]
        while place.node.role == "transfer" and place.parent:
            place = place.parent
            paths.append(place.path)
        for above in parent.lineage() if record.result else ():
            above.latest.update(dict.fromkeys(paths, record.result or []))
        speaks_for_it = parent.voice.kind == "custom" or (parent.voice.kind == "agent" and len(paths) > 1)
        if speaks_for_it and (record.result or record.withholds):
            parent.turns.append(record.result or None)

    def _show_items(self, record: Record) -> Iterator[Event]:
        for item in record.children[record.items_shown :]:
            if item.result is None:
                return
            record.items_shown += 1
            yield from self._show(record, item.result)

    def _show(self, record: Record, result: Result) -> Iterator[Event]:
        for words in result:
            if id(words) not in self._shown and not self._is_handed_on(words, record):
                self._shown[id(words)] = words
                voice = replace(heard(record.voice), source=words.voice)
                if isinstance(words, TextEnded):
                    yield from whole_text(voice, new_id(), words.text, words.finish_reason)
                else:
                    yield replace(words, voice=voice, artifact_id=new_id())

    def _is_handed_on(self, words: Words, record: Record) -> bool:
        """Whether a custom agent around this visit has yet to decide on these words."""
        place = self._places.get(words.voice.path)
        owners = {owner for each in place.lineage() for owner in each.handoffs} if place else set()
        return any(above.place in owners for above in record.lineage() if above is not record)


def _is_heard(result: Result) -> bool:
    return any(words.voice.visibility == "user" for words in result)


def _may_pass_on(voice: Voice) -> bool:
    # An agent has a source only for what its tool said; any other node, for what was passed on already.
    is_own = voice.source is None or (voice.kind == "agent" and voice.source.visit != voice.visit)
    return is_own and not (voice.muted or voice.released)


def _as_words(voice: Voice, key: str, value: object) -> Words:
    return TextEnded(voice, "", value) if isinstance(value, str) else DataWritten(voice, "", key, value)
