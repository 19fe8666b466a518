"""What the user should get from a shape, by the visibility rules. It imports nothing of Footlights.

It plays the run through. Each step hands on a `Last`: what would be shown if nothing spoke after it.
"""

import copy
from collections import Counter
from dataclasses import dataclass, field, replace

from .shapes import (
    ITEMS,
    MUTED,
    ROUNDS,
    SHOWN,
    Agent,
    Aside,
    Both,
    Choice,
    Custom,
    Cycle,
    Each,
    Fallback,
    Fan,
    Flow,
    Function,
    Loop,
    Node,
    Parallel,
    Phrase,
    Route,
    Sequence,
    Then,
    Until,
    Workers,
    fails,
    marker,
    parts,
)


class UnsettledError(Exception):
    """The rules allow more than one answer for this shape."""


@dataclass(frozen=True)
class Last:
    """`None` in either field means that the rules do not say."""

    words: tuple | None = ()
    drafted: bool | None = False


@dataclass(frozen=True)
class Seat:
    """Whether a speaker comes later, and the nearest mark and policy above."""

    followed: bool = False
    mark: str | None = None
    policy: str = "filtered"

    def channel(self, speaker=True):
        """Where a node's words go: `chat`, `noted` (in full, marked as internal), `transient`, or nowhere."""
        if self.mark in SHOWN:
            return "chat"
        if self.mark == "transient_events":
            return "transient"
        if self.mark in {"status_only", "silent"}:
            return None
        if speaker and not self.mark and (not self.followed or self.policy == "transparent"):
            return "chat"
        return {"progressive": "transient", "annotated": "noted"}.get(self.policy)

    def backstage(self):
        """The seat of a node used as a tool, or of a function's child, which only muting marks reach."""
        return replace(self, followed=True, mark=self.mark if self.mark in MUTED else None)


@dataclass
class Sent:
    """The markers in each channel, in order, and those that the rules neither ask for nor forbid."""

    chat: list = field(default_factory=list)
    noted: list = field(default_factory=list)
    transient: list = field(default_factory=list)
    allowed: set = field(default_factory=set)

    def add(self, channel, words):
        if not channel:
            return
        if words is None:
            raise UnsettledError
        known = getattr(self, channel)
        known += [word for word in words if word not in known]


def covering_mark(shape):
    """A mode on the language's route is that decision's alone."""
    if isinstance(shape, Choice) and shape.mark not in {"show", "hide"}:
        return None
    return shape.mark if isinstance(shape, Node) else None


def speaks(shape):
    if covering_mark(shape) in MUTED or isinstance(shape, Aside):
        return False
    if isinstance(shape, Sequence | Parallel | Loop | Flow | Fan | Phrase):
        return any(map(speaks, parts(shape)))
    return True


def model_agents(shape):
    """Those that could give a loop's result, in the order they are declared."""
    if not speaks(shape) or isinstance(shape, Function):
        return []
    if isinstance(shape, Agent | Workers):
        return [shape]
    return [agent for part in parts(shape) for agent in model_agents(part)]


def together(lasts):
    unknown = any(last.words is None for last in lasts)
    words = None if unknown else tuple(word for last in lasts for word in last.words)
    drafts = {last.drafted for last in lasts}
    return Last(words, drafted=True if True in drafts else None if None in drafts else False)


class Expected:
    """`made` is every marker of a run, and `sent` those that the user gets: in order, if `ordered`.

    `filtered` is what `?view=filtered` leaves of them, and `silent` the names that no step may have.
    """

    def __init__(self, shape):
        self.made = set()
        self.sent, self.filtered = Sent(), Sent()
        self.ordered = True
        self._names = {True: set(), False: set()}
        self._visits = Counter()
        self._latest = {}
        self.play(shape, Seat(), Last())
        self.silent = self._names[True] - self._names[False]

    def send(self, seat, words, speaker=True):
        self.sent.add(seat.channel(speaker), words)
        self.filtered.add(replace(seat, policy="filtered").channel(speaker), words)

    def pass_on(self, seat, words):
        """A node with no words of its own gives those of another, if it is last in line."""
        if seat.mark in MUTED:
            return
        if not seat.followed:
            self.send(seat, words)
        elif seat.mark in SHOWN and not set(words or ()) <= set(self.sent.chat):
            raise UnsettledError  # Marked `show`, but not last: it may or may not pass anything on.

    def make(self, shape, seat, *kinds):
        """With no seat, the words go nowhere in any mode."""
        words = tuple(marker(shape, kind, self._visits[shape.id]) for kind in kinds)
        self.made.update(words)
        if seat:
            self.send(seat, words, speaker=not isinstance(shape, Aside))
        return words

    def play(self, shape, seat, before):
        if isinstance(shape, Node):
            self._visits[shape.id] += 1
            self._names[(shape.mark or seat.mark) == "silent"].add(shape.name)
            seat = replace(seat, mark=covering_mark(shape) or seat.mark, policy=shape.policy or seat.policy)
        last = self._play(shape, seat, before)
        if isinstance(shape, Aside):
            return before
        if seat.mark in MUTED or not speaks(shape):
            return replace(before, drafted=before.drafted or None)
        return last

    def _play(self, shape, seat, before):
        match shape:
            case Agent():
                self._latest[id(shape)] = self.agent(shape, seat, before)
                return self._latest[id(shape)]
            case Function():
                return self.function(shape, seat, before)
            case Workers():
                return self.workers(shape, seat)
            case Aside():
                self.aside(shape, seat)
                return before
        return self._play_group(shape, seat, before)

    def _play_group(self, shape, seat, before):
        match shape:
            case Sequence() | Flow() | Then():
                return self.chain(shape.steps, seat, before)
            case Route():
                return self.chain(shape.branches[shape.taken], seat, Last())
            case Choice():
                return self.play(shape.steps[shape.taken], seat, Last())
            case Parallel() | Both():
                return self.side_by_side([(step,) for step in shape.steps], seat, before)
            case Fan():
                return self.side_by_side(shape.branches, seat, before)
            case Loop() | Cycle() | Until():
                return self.loop(shape, seat, before)
            case Custom():
                return self.custom(shape, seat, before)
            case Fallback():
                return self.fallback(shape, seat, before)
            case Each():
                return self.each(shape, seat, before)
        return before

    def aside(self, shape, seat):
        if shape.kind == "transform" and seat.mark == "show":
            # The rules do not say what `show` does to a node that has no words.
            written = self.make(shape, None, "state")
            self.sent.allowed.update(written)
            self.filtered.allowed.update(written)
        elif shape.kind == "transform":
            self.make(shape, seat, "state")
        elif shape.kind == "tap":
            self.make(shape, None, "ignored")

    def chain(self, steps, seat, last):
        for index, step in enumerate(steps):
            followed = seat.followed or any(map(speaks, steps[index + 1 :]))
            last = self.play(step, replace(seat, followed=followed), last)
        return last

    def side_by_side(self, branches, seat, before):
        self.ordered = False
        lasts = [self.chain(branch, seat, before) for branch in branches]
        spoken = [any(map(speaks, branch)) for branch in branches]
        last = together([last for last, spoke in zip(lasts, spoken, strict=True) if spoke])
        # Past a branch with no speaker, "the speaker before" could also be the one before the split.
        return last if all(spoken) or before.words == () else replace(last, words=None)

    def agent(self, shape, seat, before):
        if shape.works:
            self.make(shape, seat, "aside", "args", "result", "state")
        if shape.helper:
            self.make(shape, seat, "request")
            answer = self.play(shape.helper.node, seat.backstage(), Last())
            if shape.helper.how == "skip_summarization":
                self.send(seat, answer.words)
                return answer
        self.make(shape, seat, "thought")
        if shape.fails:
            self.make(shape, None, "error")
        if not shape.transfer:
            return Last(self.make(shape, seat, "text"), drafted=True)
        last = self.play(shape.transfer, seat, before)
        return last if speaks(shape.transfer) else Last(None, drafted=None)

    def function(self, shape, seat, before):
        self.make(shape, seat, "state")
        children = [self.play(child, seat.backstage(), Last()) for child in shape.children]
        if shape.returns != "nothing":
            kind = "text" if shape.returns == "text" else "data"
            return Last(self.make(shape, seat, kind), drafted=None)
        if children:
            # "The last child's text" is plain only where that child is one agent.
            child = shape.children[-1]
            plain = isinstance(child, Agent) and not child.transfer
            last = Last(children[-1].words if plain else None, drafted=None)
        else:
            last = replace(before, drafted=before.drafted or None)
        self.pass_on(seat, last.words)
        return last

    def workers(self, shape, seat):
        body = replace(seat, followed=True)
        self.ordered &= body.channel() not in {"chat", "noted"}
        words = ()
        for item in range(ITEMS):
            self._visits[shape.id] += bool(item)
            words += self.make(shape, body, "thought", "text")[1:]
        self.pass_on(seat, words)
        return Last(words, drafted=True)

    def each(self, shape, seat, before):
        # The rules do not say whether what came before a map reaches into its items.
        given = before if before == Last() else Last(None, drafted=None)
        heard = len(self.sent.chat + self.sent.noted)
        last = together([self.play(*shape.steps, replace(seat, followed=True), given) for _ in range(ITEMS)])
        if shape.concurrency > 1:
            self.ordered &= len(self.sent.chat + self.sent.noted) == heard
            del self._latest[id(shape.steps[0])]
        if speaks(shape):
            self.pass_on(seat, last.words)
        return last

    def fallback(self, shape, seat, before):
        for choice in shape.steps:
            kept = copy.deepcopy((self.sent, self.filtered)), dict(self._latest)
            last = self.play(choice, seat, before)
            if not fails(choice):
                break
            (self.sent, self.filtered), self._latest = kept
        return last

    def custom(self, shape, seat, before):
        lasts = [self.play(step, seat, before) for step in reversed(shape.steps)]
        lasts = [last for last, step in zip(lasts, reversed(shape.steps), strict=True) if speaks(step)]
        own = self.make(shape, seat, "text") if shape.says else ()
        return together([*lasts, Last(own, drafted=None)])

    def loop(self, shape, seat, before):
        last = before
        for _ in range(ROUNDS):
            last = self.chain(shape.steps, replace(seat, followed=True), last)
        if not speaks(shape):
            return before
        result = self.guess(model_agents(shape), before.drafted)
        if seat.mark not in SHOWN:
            self.pass_on(seat, result.words)
        return result

    def guess(self, agents, drafted):
        if not agents or (drafted is None and len(agents) > 1):
            return Last(None, drafted=None)
        chosen = agents[-1] if drafted else agents[0]
        target = chosen
        while isinstance(target, Agent) and target.transfer:
            target = target.transfer
        if not isinstance(target, Agent) or id(chosen) not in self._latest:
            return Last(None, drafted=True)
        return self._latest[id(chosen)]
