"""What the user should get from a shape, by the visibility rules. It imports nothing of Footlights.

It plays the run through. Each step hands on a `Last`: what would be shown if nothing spoke after it.
"""

from collections import Counter
from dataclasses import dataclass, replace

from .shapes import (
    ITEMS,
    ROUNDS,
    Agent,
    Custom,
    Cycle,
    Fan,
    Flow,
    Function,
    Loop,
    Node,
    Parallel,
    Route,
    Sequence,
    Workers,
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
    """Whether a speaker comes later, and the nearest mark above."""

    followed: bool = False
    mark: str | None = None

    @property
    def visible(self):
        return self.mark == "show" if self.mark else not self.followed


BACKSTAGE = Seat(followed=True)


def speaks(shape):
    if isinstance(shape, Node) and shape.mark == "hide":
        return False
    if isinstance(shape, Sequence | Parallel | Loop | Flow | Fan):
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
    """`made` is every marker of a run, and `shown` those that the user gets: in order, if `ordered`."""

    def __init__(self, shape):
        self.made = set()
        self.shown = []
        self.ordered = True
        self._visits = Counter()
        self._latest = {}
        self.play(shape, Seat(), Last())

    def show(self, words):
        if words is None:
            raise UnsettledError
        for word in words:
            if word not in self.shown:
                self.shown.append(word)

    def make(self, shape, visible, *kinds):
        words = tuple(marker(shape, kind, self._visits[shape.id]) for kind in kinds)
        self.made.update(words)
        if visible:
            self.show(words)
        return words

    def play(self, shape, seat, before):
        if isinstance(shape, Node):
            self._visits[shape.id] += 1
            seat = replace(seat, mark=shape.mark or seat.mark)
        last = self._play(shape, seat, before)
        if seat.mark == "hide" or not speaks(shape):
            return replace(before, drafted=before.drafted or None)
        return last

    def _play(self, shape, seat, before):
        match shape:
            case Agent():
                self._latest[shape.id] = self.agent(shape, seat, before)
                return self._latest[shape.id]
            case Function():
                return self.function(shape, seat, before)
            case Workers():
                return self.workers(shape, seat)
            case Sequence() | Flow():
                return self.chain(shape.steps, seat, before)
            case Route():
                return self.chain(shape.branches[shape.taken], seat, Last())
            case Parallel():
                return self.side_by_side([(step,) for step in shape.steps], seat, before)
            case Fan():
                return self.side_by_side(shape.branches, seat, before)
            case Loop() | Cycle():
                return self.loop(shape, seat, before)
            case Custom():
                return self.custom(shape, seat, before)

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
            self.make(shape, seat.visible, "aside", "args", "result", "state")
        if shape.helper:
            self.make(shape, seat.visible, "request")
            answer = self.play(shape.helper.node, BACKSTAGE, Last())
            if shape.helper.how == "skip_summarization":
                self.show(answer.words if seat.visible else ())
                return answer
        self.make(shape, seat.visible, "thought")
        if not shape.transfer:
            return Last(self.make(shape, seat.visible, "text"), drafted=True)
        last = self.play(shape.transfer, seat, before)
        return last if speaks(shape.transfer) else Last(None, drafted=None)

    def function(self, shape, seat, before):
        self.make(shape, seat.visible, "state")
        children = [self.play(child, BACKSTAGE, Last()) for child in shape.children]
        if shape.returns != "nothing":
            kind = "text" if shape.returns == "text" else "data"
            return Last(self.make(shape, seat.visible, kind), drafted=None)
        if children:
            # "The last child's text" is plain only where that child is one agent.
            child = shape.children[-1]
            plain = isinstance(child, Agent) and not child.transfer
            last = Last(children[-1].words if plain else None, drafted=None)
        else:
            last = replace(before, drafted=before.drafted or None)
        if seat.visible:
            if seat.followed and not set(last.words or ()) <= set(self.shown):
                raise UnsettledError  # Marked `show`, but not last: it may or may not pass anything on.
            self.show(last.words)
        return last

    def workers(self, shape, seat):
        self.ordered &= seat.mark != "show"
        words = ()
        for item in range(ITEMS):
            self._visits[shape.id] += bool(item)
            self.make(shape, seat.mark == "show", "thought")
            words += self.make(shape, seat.visible, "text")
        return Last(words, drafted=True)

    def custom(self, shape, seat, before):
        lasts = [self.play(step, seat, before) for step in reversed(shape.steps)]
        lasts = [last for last, step in zip(lasts, reversed(shape.steps), strict=True) if speaks(step)]
        own = self.make(shape, seat.visible, "text") if shape.says else ()
        return together([*lasts, Last(own, drafted=None)])

    def loop(self, shape, seat, before):
        last = before
        for _ in range(ROUNDS):
            last = self.chain(shape.steps, replace(seat, followed=True), last)
        if not speaks(shape):
            return before
        result = self.guess(model_agents(shape), before.drafted)
        if not seat.followed and not seat.mark:
            self.show(result.words)
        return result

    def guess(self, agents, drafted):
        if not agents or (drafted is None and len(agents) > 1):
            return Last(None, drafted=None)
        chosen = agents[-1] if drafted else agents[0]
        target = chosen
        while isinstance(target, Agent) and target.transfer:
            target = target.transfer
        if not isinstance(target, Agent) or chosen.id not in self._latest:
            return Last(None, drafted=True)
        return self._latest[chosen.id]
