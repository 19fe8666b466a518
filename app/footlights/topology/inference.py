"""Works out from a pipeline's shape who talks to the user, and who to the next node."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate, takewhile

from footlights.errors import ConfigError
from footlights.events import Policy, Visibility, Voice
from footlights.text import suggest
from footlights.topology.config import Config
from footlights.topology.nodes import SPEAKING_KINDS, Marks, Node, name_at
from footlights.topology.places import Earlier, LoopResult, Place, Speaker
from footlights.topology.policies import mode_under
from footlights.topology.stages import Stage, stages


@dataclass(frozen=True)
class _Surroundings:
    """What a node's position tells it."""

    hushed: str | None = None
    """Why it is not heard, if so."""
    before: tuple[Speaker, ...] = ()
    """The nearest speakers before it, not looking back past a route."""


class Plan:
    """A pipeline's places, each with its voice."""

    def __init__(self, root: Node, config: Config) -> None:
        self.config = config
        self._results = frozenset(config.result)
        self._key_bits: dict[str, int] = {}
        self._paths = set(_all_paths(root, root.name))
        self.root = self._grow(root, root.name, None)
        self.places = {place.path: place for place in self.root.walk()}
        self._check_names()
        self._infer(self.root, _Surroundings())

    @property
    def policy(self) -> Policy:
        return self.root.voice.policy

    def adopt(self, parent: Place, node: Node) -> Place:
        """A place for a node that was made at run time."""
        place = self._grow(node, f"{parent.path}/{node.name}", parent)
        place.earlier = parent.earlier
        self._infer(place, self._within(parent, place, None if parent.closing else parent.reason))
        return place

    def _grow(self, node: Node, path: str, parent: Place | None) -> Place:
        place = Place(node, path, parent, self._marks(node, path, parent))
        if node.output_key:
            self._key_bits.setdefault(node.output_key, 1 << len(self._key_bits))
        for child_path, child in node.child_paths(path):
            place.children[child_path.rpartition("/")[2]] = self._grow(child, child_path, place)
        inside = any(child.speaks for child in place.children.values() if child.node.role != "tool")
        place.speaks = inside or (node.kind in SPEAKING_KINDS and not place.marks.muted)
        return place

    def _marks(self, node: Node, path: str, parent: Place | None) -> Marks:
        marks = node.marks.over(_inherited(parent, node) if parent else Marks())
        marks = replace(marks, policy=self.config.policy or marks.policy)
        for name in self._names(path):
            if entry := self.config.nodes.get(name):
                marks = entry.marks.over(marks)
        return marks

    def _names(self, path: str) -> list[str]:
        """A whole path means that one place, even where it is also the end of a longer one."""
        return [
            name for name in _names_for(path) if name == path or "/" not in name or name not in self._paths
        ]

    def _check_names(self) -> None:
        known = {name for path in self.places for name in _names_for(path)}
        # Code may run children that we cannot see until it does.
        open_ended = {
            name
            for path, place in self.places.items()
            if place.node.kind in ("function", "custom")
            for name in _names_for(path)
        }
        for table, names in (("nodes", self.config.nodes), ("result", self.config.result)):
            for name in names:
                if name not in known and not any(name.startswith(f"{start}/") for start in open_ended):
                    options = known if "/" in name else {option for option in known if "/" not in option}
                    raise ConfigError(f"{table}: there is no node {name!r}. {suggest(name, options)}")

    def _infer(self, place: Place, around: _Surroundings) -> None:
        node = place.node
        place.closing = around.hushed is None and not place.marks.muted
        visibility, place.reason = _visibility(place, around.hushed)
        voice = Voice(
            place.path,
            node.kind,
            visibility,
            place.marks.mode or "status_only",
            policy=place.marks.policy or "filtered",
            mark=place.marks.mark,
            pinned=place.marks.mode is not None,
            private=tuple(sorted(place.marks.private)),
        )
        place.voice = replace(voice, mode=mode_under(voice, voice.policy))
        if node.kind == "function":
            place.before, place.drafted = around.before, self._has_agent(around.before)
        if node.kind in SPEAKING_KINDS or node.kind == "map":
            for child in place.children.values():
                child.earlier = place.earlier
                inside = self._within(place, child, around.hushed)
                self._infer(child, replace(inside, before=around.before) if node.kind == "custom" else inside)
        else:
            self._infer_flow(place, replace(around, before=()) if node.kind == "route" else around)

    def _within(self, parent: Place, child: Place, hushed: str | None) -> _Surroundings:
        if child.node.role == "tool":
            return _Surroundings(f"it is a tool of {parent.node.name}")
        if parent.node.kind == "map":
            return _Surroundings(hushed or f"it is the body of the map {parent.node.name}")
        if parent.node.kind == "custom" or child.node.role in ("transfer", "task"):
            return _Surroundings(None if parent.voice.visibility == "user" else hushed)
        return _Surroundings(f"it is run by {parent.node.name}, whose output speaks for it")

    def _infer_flow(self, group: Place, around: _Surroundings) -> None:
        children = list(group.children.values())
        ordered = stages(len(children), group.node.flow())
        members = {stage: [children[index] for index in stage.members] for stage in ordered}
        speaker = {stage: next((p for p in members[stage] if p.speaks), None) for stage in ordered}

        next_speaker: dict[Stage, Place | None] = {}
        for stage in reversed(ordered):
            found = (speaker[later] or next_speaker[later] for later in stage.following)
            next_speaker[stage] = next(filter(None, found), None)

        heard_after: dict[Stage, tuple[Speaker, ...]] = {}
        run_by: dict[Stage, Earlier] = {}
        last: list[Speaker] = []
        for stage in ordered:
            earlier = reduce(Earlier.then, (run_by[each] for each in stage.previous), group.earlier)
            run_by[stage] = self._note_earlier(members[stage], earlier)
            before = heard_after[stage] = (
                _heard_before(stage, heard_after) if stage.previous else around.before
            )
            follower = next_speaker[stage]
            hushed = f"{follower.node.name} speaks after it" if follower else around.hushed
            if stage.cyclic:
                hushed = hushed or "it is in a loop, of which only the result is shown"
            self._infer_stage(members[stage], _Surroundings(hushed, before))
            if first := speaker[stage]:
                own = self._loop_result(members[stage], before, earlier) if stage.cyclic else first.path
                heard_after[stage] = (own,)
                last += [] if follower else [own]
        group.last = tuple(last)

    def _note_earlier(self, members: list[Place], earlier: Earlier) -> Earlier:
        """Tell each member of a stage who can run before it. Gives who can have run by the stage's end."""
        own = [reduce(Earlier.then, map(self._trace, _speakers(member)), Earlier()) for member in members]
        ahead = list(accumulate(own, Earlier.then, initial=earlier))
        # In a cycle, the members that come after one have also run before it.
        behind = Earlier()
        for index in reversed(range(len(members))):
            members[index].earlier = behind.then(ahead[index])
            behind = own[index].then(behind)
        return ahead[-1]

    def _trace(self, speaker: Place) -> Earlier:
        named = self._results and not self._results.isdisjoint(_names_for(speaker.path))
        return Earlier(self._key_bits.get(speaker.node.output_key or "", 0), (speaker.path,) if named else ())

    def _infer_stage(self, members: list[Place], around: _Surroundings) -> None:
        for member in members:
            self._infer(member, around)
            # A check that ends a loop and returns nothing has no words of its own to pass on.
            around = replace(around, before=())

    def _loop_result(self, body: list[Place], before: tuple[Speaker, ...], earlier: Earlier) -> LoopResult:
        speakers = [place for member in body for place in _speakers(member)]
        agents = [place for place in speakers if place.node.kind == "agent"] or speakers
        reviser = next((place for place in reversed(agents) if self._trace(place).keys & earlier.keys), None)
        key = reviser.node.output_key if reviser else None
        named = tuple(place.path for place in speakers if self._trace(place).named) or earlier.named
        drafts = before if self._has_agent(before) else ()
        guess = reviser or (agents[-1] if drafts else agents[0])

        if named:
            reason = f"the last text of {name_at(named[0])}, which is named as the result"
        elif key:
            reason = f"the final value of the state key {key!r}"
        else:
            reason = f"the last text of {guess.node.name}" + (", or else the draft" if drafts else "")
        return LoopResult(
            body=tuple(place.path for place in body),
            named=named,
            key=key,
            guess=None if named else _or_alternatives(guess, body).path,
            drafts=drafts,
            reason=reason,
        )

    def _has_agent(self, speakers: Iterable[Speaker]) -> bool:
        """Whether a model's text can come from these. A function that only sets things up is no drafter."""
        for speaker in speakers:
            place = self.places.get(speaker) if isinstance(speaker, str) else None
            if place is None or place.drafted or any(each.node.kind == "agent" for each in _speakers(place)):
                return True
        return False


def _inherited(parent: Place, child: Node) -> Marks:
    marks = replace(parent.marks, label=None)
    if parent.node.kind == "route":
        # A route is a decision, and its own mode says how to report that. Its branches come after it.
        around = _inherited(parent.parent, parent.node) if parent.parent else Marks()
        return replace(marks, mark=around.mark, mode=around.mode) if marks.mode else marks
    if parent.node.kind in ("agent", "function") and not marks.muted:
        # Showing an agent or a function does not show what it calls on.
        keeps_mode = child.role == "transfer" and marks.mode != "full"
        return replace(marks, mark=None, mode=marks.mode if keeps_mode else None)
    return marks


def _visibility(place: Place, hushed: str | None) -> tuple[Visibility, str]:
    marks = place.marks
    if place.node.kind not in SPEAKING_KINDS:
        return "zero_cost", "it has no words of its own"
    if marks.muted:
        return "internal", f"it is marked {marks.mode or marks.mark}"
    if marks.mode == "full" or marks.mark == "show":
        return "user", f"it is marked {marks.mode or marks.mark}"
    if place.node.asks:
        return "user", "it is a task agent, which asks the user questions"
    return ("internal", hushed) if hushed else ("user", "nothing speaks after it")


def _heard_before(stage: Stage, heard_after: dict[Stage, tuple[Speaker, ...]]) -> tuple[Speaker, ...]:
    # What steers a route is a label, not a draft, so it must never be passed on.
    reached = (earlier for earlier, routed in stage.previous.items() if earlier.cyclic or not routed)
    return tuple(dict.fromkeys(speaker for earlier in reached for speaker in heard_after[earlier]))


def _speakers(place: Place) -> Iterator[Place]:
    """The nodes in a place whose words could stand for it, in order."""
    if place.node.kind in SPEAKING_KINDS and not place.marks.muted:
        yield place
        if place.node.kind != "custom":
            return
    for child in place.children.values():
        if child.node.role != "tool":
            yield from _speakers(child)


def _or_alternatives(speaker: Place, body: list[Place]) -> Place:
    """The route or fallback within a loop that a speaker is one choice of, or else the speaker."""
    inside = takewhile(lambda place: place is not body[0].parent, speaker.lineage())
    return [speaker, *(place for place in inside if place.node.kind in ("route", "fallback"))][-1]


def _all_paths(node: Node, path: str) -> Iterator[str]:
    yield path
    for child_path, child in node.child_paths(path):
        yield from _all_paths(child, child_path)


def _names_for(path: str) -> list[str]:
    """The ways to refer to a place, from its bare name to its whole path."""
    segments = path.split("/")
    tails = ["/".join(segments[start:]) for start in reversed(range(len(segments)))]
    return [segments[-1].partition("#")[0], *tails]
