"""Who really spoke last in a visit, when the node that should have had the last word did not speak.

For example, a writer is followed by an agent that only calls a tool to save the text. The writer was
hidden because a speaker follows it, but as the run went it was the last speaker, and so it is heard.
"""

import json
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import takewhile

from footlights.events import TextEnded
from footlights.topology.nodes import KeyUse
from footlights.topology.places import Handoff, Leg, LoopResult, Place
from footlights.visits.records import Record, Result, Words

_FENCE = re.compile(r"\A```\w*|```\Z")


@dataclass
class Ending:
    """What a visit has to show for itself when it ends."""

    result: Result = field(default_factory=list)
    unheard: Result = field(default_factory=list)
    """The part of the result that nobody has said to the user, even if the visit is the last step."""
    withholds: bool = False
    routes: set[str] = field(default_factory=set)
    """The routes that were chosen after the last words."""
    labels: set[str] = field(default_factory=set)
    """The strings in the code that chose them, such as "spam" in `if text == "spam"`."""
    key_uses: dict[str, KeyUse] = field(default_factory=dict)
    """What the custom agents that were silent after the last words do with each key."""


class LastWords:
    """Finds the ending of a group or of a custom agent."""

    def __init__(self, places: Mapping[str, Place]) -> None:
        self._places = places

    def of_group(self, record: Record, group: Place) -> Ending:
        """Goes back from the group's end along each path that ran, to the first node that spoke."""
        runs: defaultdict[str, list[Record]] = defaultdict(list)
        for child in record.children:
            runs[child.voice.path].append(child)
        ran = {each: [runs[path][-1] for path in each.paths if path in runs] for each in group.legs}
        ending = Ending()
        settled: set[Leg] = set()
        for leg in (each for each in reversed(group.legs) if ran[each]):
            later = {each: routed for each, routed in leg.following.items() if ran[each]}
            # Out of a cycle, a route means "done". Any other is a decision about the words before it.
            decided = any(later.values()) and not isinstance(leg.speaker, LoopResult)
            is_over = decided or not settled.isdisjoint(later)
            if leg.speaker and (leg.final or not is_over):
                is_over |= self._settle(record, leg, ran[leg], ending, goes_on=bool(later))
            if is_over:
                settled.add(leg)
        ending.withholds = not ending.result and (bool(settled) or group.node.kind == "route")
        return ending

    def _settle(self, record: Record, leg: Leg, ran: list[Record], ending: Ending, *, goes_on: bool) -> bool:
        """Add a leg's words to the ending. Gives whether the search along this path is over."""
        assert leg.speaker is not None
        is_loop = isinstance(leg.speaker, LoopResult)
        # A drawn loop may reach its cap, or leave by a branch that leads nowhere.
        is_over = goes_on or any(child.place and child.place.node.is_switch for child in ran)
        words = record.results_of([leg.speaker]) if leg.final or (is_loop and is_over) else []
        expected = leg.final and bool(words)
        withheld = False
        for child in [] if words else sorted(ran, key=lambda each: each.voice.visit, reverse=True):
            ending.routes |= child.routes
            ending.labels |= child.place.node.mentions if child.routes and child.place else set()
            # What a router returns is for the branch that it chose, so the router itself has not spoken.
            words = (child.said if child.routes and child.voice.kind == "function" else child.result) or []
            words = [each for each in words if not child.routes or not _is_output(each, child)]
            if (withheld := child.withholds) or words:
                break
            for key, use in child.place.node.key_uses.items() if child.place else ():
                ending.key_uses[key] = ending.key_uses.get(key, KeyUse()) | use
        if is_loop and not (words or withheld):
            words = next((said for child in reversed(ran) for said in child.sign_offs.values()), [])
        shown = words if expected or all(self._may_reveal(each, ending) for each in words) else []
        ending.result[:0] = shown
        if is_loop or not leg.final:
            ending.unheard[:0] = [each for each in shown if expected or each.voice.visibility != "user"]
        return bool(words) or withheld

    def of_custom(self, record: Record, custom: Place) -> Ending:
        """All that was meant for the user, and then the last words that were not, if nothing follows them."""
        ending = Ending()
        trailing: list[Result | None] = []
        for turn in record.turns:
            meant = [words for words in turn or () if not self._handoff(words, record, custom)]
            ending.result += meant
            trailing = [] if meant else [*trailing, turn]
        # A child that failed or gave an empty reply may have been the redactor of all before it.
        turns = list(takewhile(bool, reversed(trailing)))
        answers = (self._answer_in(turn or [], record, custom) for turn in turns)
        ending.unheard = self._unclaimed(record, custom, turns) or next(filter(None, answers), [])
        ending.result += ending.unheard
        ending.withholds = not ending.result and bool(trailing)
        return ending

    def _unclaimed(self, record: Record, custom: Place, turns: list[Result | None]) -> Result:
        """What the children that were made at run time said, unless a later one read or replaced it.

        The latest of the turns comes first.
        """
        found: Result = []
        read: set[str] = set()
        for words in (words for turn in turns for words in reversed(turn or ())):
            handoff, place = self._handoff(words, record, custom), self._places.get(words.voice.path)
            if not (place and handoff and handoff.kind == "unknown"):
                break
            if place.node.output_key not in read and self._may_reveal(words):
                found.insert(0, words)
            read.update(place.node.reads, filter(None, [place.node.output_key]))
        return found

    def _answer_in(self, turn: Result, record: Record, custom: Place) -> Result:
        found: dict[int, Words] = {}
        for words in turn:
            handoff = self._handoff(words, record, custom)
            assert handoff is not None
            meant = [each for key in handoff.judges for each in record.written.get(key, [])] or [words]
            found |= {id(each): each for each in meant if self._is_answer(each, record, custom)}
        return list(found.values())

    def _is_answer(self, words: Words, record: Record, custom: Place) -> bool:
        if (handoff := self._handoff(words, record, custom)) is None:
            return words.voice.visibility != "user" and self._may_reveal(words)
        is_label = isinstance(words, TextEnded) and _plain(words.text) in map(_plain, handoff.labels)
        return handoff.kind == "result" or (
            handoff.kind != "form" and not is_label and self._may_reveal(words)
        )

    def _handoff(self, words: Words, record: Record, custom: Place) -> Handoff | None:
        if words.voice.visit == record.voice.visit:
            is_prompt = words.voice.visibility == "internal" and record.voice.visibility == "user"
            return Handoff("it is a prompt for a child", "draft") if is_prompt else None
        place = self._places.get(words.voice.path)
        return (
            next(filter(None, (each.handoffs.get(custom) for each in place.lineage())), None)
            if place
            else None
        )

    def _may_reveal(self, words: Words, after: Ending | None = None) -> bool:
        """What happened in a run never reveals a form, a label, or a function's own data."""
        if words.voice.visibility == "user":
            return True
        place = self._places.get(words.voice.path)
        if place is None or place.node.schema or not isinstance(words, TextEnded) or _is_json(words.text):
            return False
        if place.tested == "whole" or (place.tested and not any(each.in_cycle for each in place.lineage())):
            return False
        if place.node.kind == "function" and not place.drafted and not place.children:
            return place.closing
        return after is None or not _is_label(_plain(words.text), place, after)


def _is_label(text: str, speaker: Place, after: Ending) -> bool:
    use = after.key_uses.get(speaker.node.output_key or "", KeyUse())
    known = filter(None, map(_plain, (*after.routes, *after.labels, *use.labels)))
    # A route that the router's code does not spell out was taken from the text, as from "Intent: refund".
    taken = filter(None, map(_plain, after.routes - after.labels))
    return use.keeps_it or text in known or any(f" {route} " in f" {text} " for route in taken)


def _is_output(words: Words, function: Record) -> bool:
    return words.voice.visit == function.voice.visit and words.voice.visibility != "user"


def _plain(text: str) -> str:
    """The words alone, so that `"Tech_support."` and `"tech support"` are one label."""
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def _is_json(text: str) -> bool:
    try:
        return isinstance(json.loads(_FENCE.sub("", text.strip())), dict | list)
    except (ValueError, RecursionError):
        return False
