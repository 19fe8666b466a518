"""The result of a visit: what it would have said to the user, had it been the pipeline's last step."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from footlights.events import DataWritten, TextEnded, Voice
from footlights.topology.places import LoopResult, Place, Speaker

Words: TypeAlias = TextEnded | DataWritten
Result: TypeAlias = list[Words]


@dataclass(eq=False)
class Record:
    """What was said and done in one visit."""

    voice: Voice
    place: Place | None
    """`None` for a node that an earlier run made at run time."""
    parent: "Record | None"
    children: list["Record"] = field(default_factory=list)
    turns: list[Result | None] = field(default_factory=list)
    """Each thing that it said, or that a child said for it. `None` is a child that `withholds`."""
    result: Result | None = None
    """Set once it has completed."""
    withholds: bool = False
    """It has no words, and may have been there to stop those before it: it failed or gave an empty reply."""
    is_stale: bool = False
    """Words came after it had ended, because a custom agent kept its events and yielded them later."""
    routes: set[str] = field(default_factory=set)
    asked_model: bool = False
    called_tool: bool = False
    exited: bool = False
    sign_offs: dict[str, Result] = field(default_factory=dict)
    """What it, or an agent inside it, said after its own call had ended a loop. By path."""
    latest: dict[str, Result] = field(default_factory=dict)
    """The last result of each place inside it, by path."""
    written: dict[str, Result] = field(default_factory=dict)
    """The last value of each state key written inside it."""
    items_shown: int = 0

    @property
    def said(self) -> Result:
        return next(filter(None, reversed(self.turns)), [])

    def reword(self, message_id: str, text: str) -> None:
        """Change the text of a message that it said, or with no text forget the message."""
        for turn in filter(None, self.turns):
            if isinstance(words := turn[0], TextEnded) and words.message_id == message_id:
                turn[0] = replace(words, text=text)
                if not text:
                    self.turns.remove(turn)
                return

    def lineage(self) -> Iterator["Record"]:
        record: Record | None = self
        while record:
            yield record
            record = record.parent

    def results_of(self, speakers: Iterable[Speaker]) -> Result:
        """The last results of some places, as this visit knows them."""
        return [words for speaker in speakers for words in self._from(speaker)]

    def _from(self, speaker: Speaker) -> Result:
        if isinstance(speaker, LoopResult):
            return self._from_loop(speaker)
        around = self._around(speaker)
        return around.latest.get(speaker, []) if around else []

    def _from_loop(self, loop: LoopResult) -> Result:
        around = self._around(loop.body[0])
        if around is None or all(child.voice.path not in loop.body for child in around.children):
            return []
        candidates = [
            *map(around._from, loop.named),
            # With no draft to stand by, what the named node said after its exit call is its answer.
            *(around.sign_offs.get(path, []) for path in loop.named if not (loop.key or loop.drafts)),
            *(above.written.get(loop.key, []) for above in around.lineage() if loop.key),
            around._from(loop.choice),
            around.results_of(loop.drafts),
        ]
        return next(filter(None, candidates), [])

    def _around(self, path: str) -> "Record | None":
        """The nearest visit that has a path inside it, so that one item of a map never hears another."""
        return next((above for above in self.lineage() if path.startswith(f"{above.voice.path}/")), None)
