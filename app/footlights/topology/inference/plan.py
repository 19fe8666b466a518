"""Works out from a pipeline's shape who talks to the user, and who to the next node."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate

from footlights.errors import ConfigError
from footlights.events import Policy, Visibility, Voice
from footlights.text import suggest
from footlights.topology.config import Config
from footlights.topology.inference.custom_agents import handoffs, late_handoffs
from footlights.topology.inference.loops import loop_result
from footlights.topology.inference.stages import Stage, stages
from footlights.topology.nodes import SPEAKING_KINDS, Marks, Node
from footlights.topology.places import Earlier, Evidence, Leg, Place, Speaker
from footlights.topology.policies import mode_under


@dataclass(frozen=True)
class _Surroundings:
    """What a node's position tells it."""

    hidden_because: str | None = None
    """`None` if it is heard."""
    before: tuple[Speaker, ...] = ()
    """The nearest speakers before it, not looking back past a route."""
    follower: Place | None = None


class Plan:
    """A pipeline's places, each with its voice."""

    def __init__(self, root: Node, config: Config, rewriter: str | None = None) -> None:
        """`rewriter` names a plugin that may change any reply."""
        self.config = config
        self.rewriter = rewriter
        self._results = frozenset(config.result)
        self._key_bits: dict[str, int] = {}
        self._paths = set(_all_paths(root, root.name))
        self.root = self._grow(root, root.name, None)
        self.places = {place.path: place for place in self.root.walk()}
        self._uses = Counter(name for path in self.places for name in set(_names_for(path)))
        self._check_names()
        self._infer(self.root, _Surroundings())

    @property
    def policy(self) -> Policy:
        return self.root.voice.policy

    def adopt(self, parent: Place, node: Node, have_run: Collection[Place] = ()) -> Place:
        """A place for a node that was made at run time. `have_run` holds its siblings that have begun."""
        place = self._grow(node, f"{parent.path}/{node.name}", parent)
        place.earlier = parent.earlier
        if parent.node.kind == "custom" and node.role != "tool":
            for speaker, handoff in late_handoffs(parent, place, have_run):
                speaker.handoffs[parent] = handoff
        self._infer(place, self._within(parent, place, None if parent.closing else parent.reason))
        return place

    def name_for(self, place: Place) -> str:
        """The shortest name in `footlights.toml` that means this place and no other."""
        return next((name for name in _names_for(place.path) if self._uses[name] == 1), place.path)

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
        known = self._uses.keys()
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
        if handoff := next(iter(place.handoffs.values()), None):
            around = around if around.hidden_because else replace(around, hidden_because=handoff.reason)
        place.replaceable = place.marks.after_agent == "replace" and not place.marks.muted
        place.replaceable &= around.hidden_because is None or place.is_shown
        if place.replaceable:
            around = replace(
                around, hidden_because=f"the after_agent_callback of {node.name} may replace its words"
            )
        place.closing = around.hidden_because is None and not place.marks.muted
        place.follower = around.follower
        visibility, place.reason, place.evidence = _visibility(place, around.hidden_because)
        pinned = place.marks.mode is not None and not (place.replaceable and place.is_shown)
        voice = Voice(
            place.path,
            node.kind,
            visibility,
            place.marks.mode or "status_only",
            policy=place.marks.policy or "filtered",
            mark=place.marks.mark,
            pinned=pinned,
            private=tuple(sorted(place.marks.private)),
        )
        if any(above.marks.after_agent == "replace" for above in place.lineage()):
            is_shown = pinned and not place.replaceable
            voice = replace(voice, withheld=visibility != "user" and not (is_shown or voice.muted))
        place.voice = replace(voice, mode=mode_under(voice, voice.policy))
        if node.kind == "function":
            place.before, place.drafted = around.before, self._has_agent(around.before)
        if node.kind == "custom":
            self._infer_custom(place, around)
        elif node.kind in SPEAKING_KINDS or node.kind == "map":
            for child in place.children.values():
                child.earlier = place.earlier
                self._infer(child, self._within(place, child, around.hidden_because))
        else:
            self._infer_flow(place, replace(around, before=()) if node.kind == "route" else around)

    def _infer_custom(self, custom: Place, around: _Surroundings) -> None:
        for speaker, handoff in dict(handoffs(custom)).items():
            speaker.handoffs[custom] = handoff
        earlier = custom.earlier
        for child in custom.children.values():
            child.earlier = earlier
            self._infer(
                child, replace(self._within(custom, child, around.hidden_because), before=around.before)
            )
            # The order of declaration is enough to tell a loop which key was drafted before it.
            for speaker in child.speakers():
                earlier = earlier.then(Earlier(self._trace(speaker).keys))

    def _within(self, parent: Place, child: Place, hidden_because: str | None) -> _Surroundings:
        if child.node.role == "tool":
            return _Surroundings(f"it is a tool of {parent.node.name}")
        if parent.node.kind == "map":
            return _Surroundings(hidden_because or f"it is the body of the map {parent.node.name}")
        if parent.node.kind == "custom" or child.node.role in ("transfer", "task"):
            return _Surroundings(None if parent.voice.visibility == "user" else hidden_because)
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
        legs = {stage: Leg(tuple(place.path for place in members[stage])) for stage in ordered}
        for stage, leg in legs.items():
            earlier = reduce(Earlier.then, (run_by[each] for each in stage.previous), group.earlier)
            run_by[stage] = self._note_earlier(members[stage], earlier)
            before = heard_after[stage] = (
                _heard_before(stage, heard_after) if stage.previous else around.before
            )
            follower = next_speaker[stage]
            hidden_because = (
                f"{_first_words(follower)} speaks after it" if follower else around.hidden_because
            )
            if stage.cyclic:
                hidden_because = hidden_because or "it is in a loop, of which only the result is shown"
            self._infer_stage(
                members[stage], _Surroundings(hidden_because, before, follower or around.follower)
            )
            for member in members[stage]:
                member.in_cycle = stage.cyclic
            leg.final = follower is None
            leg.following = {legs[later]: later.previous[stage] for later in stage.following}
            if first := speaker[stage]:
                drafts = before if stage.cyclic and self._has_agent(before) else ()
                leg.speaker = (
                    loop_result(members[stage], drafts, earlier, self._trace) if stage.cyclic else first.path
                )
                heard_after[stage] = (leg.speaker,)
        group.legs = tuple(legs.values())

    def _note_earlier(self, members: list[Place], earlier: Earlier) -> Earlier:
        """Tell each member of a stage who can run before it. Gives who can have run by the stage's end."""
        own = [reduce(Earlier.then, map(self._trace, member.speakers()), Earlier()) for member in members]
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
            # Within a cycle, only the first member may pass on the words from before the cycle.
            around = replace(around, before=())

    def _has_agent(self, speakers: Iterable[Speaker]) -> bool:
        """Whether a model's text can come from these. A function that only sets things up is no drafter."""
        for speaker in speakers:
            place = self.places.get(speaker) if isinstance(speaker, str) else None
            if place is None or place.drafted or any(each.node.kind == "agent" for each in place.speakers()):
                return True
        return False


def _inherited(parent: Place, child: Node) -> Marks:
    marks = replace(parent.marks, label=None, after_agent=None)
    if parent.marks.after_agent == "replace" and parent.is_shown:
        marks = replace(marks, mark=None, mode=None)  # What is shown is the callback's version.
    if parent.node.kind == "route":
        # A route's mode says only how to report its decision, so its branches inherit from around it.
        around = _inherited(parent.parent, parent.node) if parent.parent else Marks()
        return replace(marks, mark=around.mark, mode=around.mode) if marks.mode else marks
    if parent.node.kind in ("agent", "function") and not marks.muted:
        # Showing an agent or a function does not show what it calls on.
        keeps_mode = child.role == "transfer" and marks.mode != "full"
        return replace(marks, mark=None, mode=marks.mode if keeps_mode else None)
    return marks


def _visibility(place: Place, hidden_because: str | None) -> tuple[Visibility, str, Evidence]:
    marks = place.marks
    if place.node.kind not in SPEAKING_KINDS:
        return "zero_cost", "it has no words of its own", "shape"
    if marks.muted:
        return "internal", f"it is marked {marks.mode or marks.mark}", "mark"
    if place.replaceable:
        return "internal", "its reply waits for its after_agent_callback, which may replace it", "mark"
    if marks.mode == "full" or marks.mark == "show":
        return "user", f"it is marked {marks.mode or marks.mark}", "mark"
    if place.node.asks:
        return "user", "it is a task agent, which asks the user questions", "adk"
    if not hidden_because:
        under_custom = any(above.node.kind == "custom" for above in place.lineage() if above is not place)
        if under_custom:
            return "user", "no other child of the custom agent reads it", "data_flow"
        return "user", "nothing speaks after it", "shape"
    if place.node.kind == "function" and not (place.in_tool or marks.mode):
        hidden_because += "; a message that it yields is still heard"
    by_data = any(
        hidden_because == handoff.reason for each in place.lineage() for handoff in each.handoffs.values()
    )
    return "internal", hidden_because, "data_flow" if by_data else "shape"


def _first_words(follower: Place) -> str:
    """The name of a speaker, or those of a route's branches, since the route itself says nothing."""
    if follower.node.kind != "route":
        return follower.node.name
    names = [_first_words(branch) for branch in follower.children.values() if branch.speaks]
    return " or ".join(dict.fromkeys(names[:4])) + (" or another branch" if names[4:] else "")


def _heard_before(stage: Stage, heard_after: dict[Stage, tuple[Speaker, ...]]) -> tuple[Speaker, ...]:
    # Text that chooses a branch is a label such as "billing", so a later step must not show it.
    reached = (earlier for earlier, routed in stage.previous.items() if earlier.cyclic or not routed)
    return tuple(dict.fromkeys(speaker for earlier in reached for speaker in heard_after[earlier]))


def _all_paths(node: Node, path: str) -> Iterator[str]:
    yield path
    for child_path, child in node.child_paths(path):
        yield from _all_paths(child, child_path)


def _names_for(path: str) -> list[str]:
    """The ways to refer to a place, from its bare name to its whole path."""
    segments = path.split("/")
    tails = ["/".join(segments[start:]) for start in reversed(range(len(segments)))]
    return [segments[-1].partition("#")[0], *tails]
