"""Speaks for the nodes whose answer is another's words: loops, maps, and functions that return nothing.

Every finished visit has a result: what it would have said, had it been last. A result is shown when a
closing node ends. This reads only events, so a task that resumes can rebuild it from the log.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from footlights.events import (
    DataWritten,
    Event,
    NodeFinished,
    NodeStarted,
    StateChanged,
    TextEnded,
    Voice,
    whole_text,
)
from footlights.topology.places import LoopResult, Place, Speaker
from footlights.turns import new_id

_Result: TypeAlias = list[TextEnded | DataWritten]


@dataclass(eq=False)
class _Scope:
    """What was said in one visit."""

    voice: Voice
    parent: "_Scope | None"
    said: _Result = field(default_factory=list)
    children: list["_Scope"] = field(default_factory=list)
    result: _Result | None = None
    """Set once it has completed."""
    ran: set[str] = field(default_factory=set)
    latest: dict[str, _Result] = field(default_factory=dict)
    """The last result of each place inside it, by path."""
    written: dict[str, _Result] = field(default_factory=dict)
    """The last value of each state key written inside it."""
    items_shown: int = 0

    def hear(self, result: _Result) -> None:
        """All that a custom agent's children say would be heard. Of anyone else, the last words count."""
        self.said = [*self.said, *result] if self.voice.kind == "custom" else result

    def lineage(self) -> Iterator["_Scope"]:
        scope: _Scope | None = self
        while scope:
            yield scope
            scope = scope.parent


class Relay:
    def __init__(self, places: Mapping[str, Place]) -> None:
        self._places = places
        self._scopes: dict[int, _Scope] = {}
        self._shown: dict[int, object] = {}  # By identity; the value keeps the id from being reused.

    def before(self, event: Event) -> list[Event]:
        """Take note of an event, and give the events that must come just before it."""
        match event:
            case NodeStarted(voice, parent) if voice.visit not in self._scopes:
                above = None if parent is None else self._scopes[parent]
                self._scopes[voice.visit] = scope = _Scope(voice, above)
                if above:
                    above.children.append(scope)
                    above.ran.add(voice.path)
            case TextEnded(voice, text=text, thought=False) if text.strip() and _may_pass_on(voice):
                self._scopes[voice.visit].hear([event])
            case DataWritten(voice, origin="output") if voice.kind == "function" and _may_pass_on(voice):
                self._scopes[voice.visit].hear([event])
            case StateChanged(voice, values) if _may_pass_on(voice):
                written = {key: [_as_speech(voice, key, value)] for key, value in values.items() if value}
                for scope in self._scopes[voice.visit].lineage():
                    scope.written.update(written)
            case NodeFinished(voice, "completed"):
                return list(self._finish(self._scopes[voice.visit]))
        return []

    def _finish(self, scope: _Scope) -> Iterator[Event]:
        place = self._places.get(scope.voice.path)
        scope.result = self._result(scope, place)
        if place is None:
            return
        self._remember(scope, place, scope.result)
        if place.closing and place.node.kind == "function" and not scope.said:
            yield from self._show(scope, scope.result)
        elif place.closing:
            yield from self._show(scope, self._heard(scope, place.loops))
        if scope.parent and place.parent and place.parent.node.kind == "map" and place.parent.closing:
            yield from self._show_items(scope.parent)

    def _result(self, scope: _Scope, place: Place | None) -> _Result:
        results = [child.result for child in scope.children if child.result]
        if scope.said or place is None or place.node.kind in ("agent", "custom"):
            return scope.said
        if place.node.kind == "map":
            return [item for result in results for item in result]
        if place.node.kind != "function":
            return self._heard(scope, place.last)
        if scope.voice.muted:
            return []
        if scope.children:
            return results[-1] if results else []
        return self._heard(scope, place.before)

    def _remember(self, scope: _Scope, place: Place, result: _Result) -> None:
        if not result or not scope.parent:
            return
        stands_for = {place.path: result}
        while place.node.role == "transfer" and place.parent:
            place = place.parent
            stands_for[place.path] = result
        for above in scope.parent.lineage():
            above.latest.update(stands_for)
        if scope.parent.voice.kind == "custom" or (
            scope.parent.voice.kind == "agent" and len(stands_for) > 1
        ):
            scope.parent.hear(result)

    def _heard(self, scope: _Scope, speakers: Iterable[Speaker]) -> _Result:
        return [item for speaker in speakers for item in self._from(scope, speaker)]

    def _from(self, scope: _Scope, speaker: Speaker) -> _Result:
        if isinstance(speaker, LoopResult):
            return self._from_loop(scope, speaker)
        around = _around(scope, speaker)
        return around.latest.get(speaker, []) if around else []

    def _from_loop(self, scope: _Scope, loop: LoopResult) -> _Result:
        around = _around(scope, loop.body[0])
        if around is None or around.ran.isdisjoint(loop.body):
            return []
        candidates = [
            *(self._from(around, path) for path in loop.named),
            *(above.written.get(loop.key, []) for above in around.lineage() if loop.key),
            self._from(around, loop.guess) if loop.guess else [],
            self._heard(around, loop.drafts),
        ]
        return next(filter(None, candidates), [])

    def _show_items(self, scope: _Scope) -> Iterator[Event]:
        for item in scope.children[scope.items_shown :]:
            if item.result is None:
                return
            scope.items_shown += 1
            yield from self._show(scope, item.result)

    def _show(self, scope: _Scope, result: _Result) -> Iterator[Event]:
        own = scope.voice
        mode = own.mode if own.pinned else "full"
        for item in result:
            if id(item) not in self._shown:
                self._shown[id(item)] = item
                voice = replace(own, visibility="user", mode=mode, source=item.voice)
                if isinstance(item, TextEnded):
                    yield from whole_text(voice, new_id(), item.text, item.finish_reason)
                else:
                    yield replace(item, voice=voice, artifact_id=new_id())


def _may_pass_on(voice: Voice) -> bool:
    # An agent has a source only for what its tool said; any other node, for what was passed on already.
    return (voice.source is None or voice.kind == "agent") and not (voice.muted or voice.released)


def _around(scope: _Scope, path: str) -> _Scope | None:
    """The nearest visit that has a path inside it, so that one item of a map never hears another."""
    return next((above for above in scope.lineage() if path.startswith(f"{above.voice.path}/")), None)


def _as_speech(voice: Voice, key: str, value: object) -> TextEnded | DataWritten:
    return TextEnded(voice, "", value) if isinstance(value, str) else DataWritten(voice, "", key, value)
