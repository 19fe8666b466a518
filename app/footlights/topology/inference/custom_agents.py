"""Who works for whom under a custom agent.

A custom agent runs its children from code, so their order cannot be read. What they write and read can.
"""

from collections.abc import Collection, Iterable, Iterator

from footlights.topology.places import Handoff, Place


def handoffs(custom: Place) -> Iterator[tuple[Place, Handoff]]:
    """The speakers under a custom agent whose words are not for the user, or may not be."""
    team = _Team(custom)
    for speaker in team.members:
        if handoff := team.handoff(speaker):
            yield speaker, handoff


def late_handoffs(
    custom: Place, child: Place, have_run: Collection[Place]
) -> Iterator[tuple[Place, Handoff]]:
    """The same for a child that is made at run time, when those that will run after it are unknown."""
    team = _Team(custom, *(each for each in have_run if each.node.role == "child"), child)
    waiting = (each for each in custom.children.values() if each not in have_run)
    more_to_come = any(not speaker.handoffs for each in waiting for speaker in each.speakers())
    for speaker in child.speakers():
        handoff = team.handoff(speaker)
        if handoff is None and not speaker.is_shown and (speaker.node.output_key or more_to_come):
            handoff = Handoff("it is made at run time, and another child may speak after it", "unknown")
        if handoff:
            yield speaker, handoff


class _Team:
    """A custom agent's children, with the keys that each reads and writes."""

    def __init__(self, custom: Place, *late: Place) -> None:
        self._custom = custom
        children = [*custom.children.values(), *late]
        self.members = {speaker: child for child in children for speaker in child.speakers()}
        """Each speaker, with the child of the custom agent that it is in."""
        self._readers: dict[str, list[Place]] = {}
        self._writers: dict[str, list[Place]] = {}
        self._order = {speaker: index for index, speaker in enumerate(self.members)}
        for speaker in self.members:
            for key in speaker.node.reads:
                self._readers.setdefault(key, []).append(speaker)
            if speaker.node.output_key:
                self._writers.setdefault(speaker.node.output_key, []).append(speaker)
        self._has_free_speaker = any(not (each.node.output_key or each.node.schema) for each in self.members)
        self._has_prose = any(not each.node.schema for each in self.members)

    def handoff(self, speaker: Place) -> Handoff | None:
        if speaker.is_shown or speaker.node.asks:
            return None
        key, code = speaker.node.output_key or "", f"the code of {self._custom.node.name}"
        use = self._custom.node.key_uses.get(key)
        reader = next((each for each in self._readers.get(key, ()) if self._apart(each, speaker)), None)
        judged = self._judged_by(speaker)
        if speaker.node.schema:
            if reader or use or self._has_prose:
                is_stray = not (reader or use or judged) and self._order[speaker] > 0
                return Handoff(
                    "it has an output_schema, so it fills in a form", "form", judged, guessed=is_stray
                )
            return Handoff("no child of the custom agent writes prose, so a form is the answer", "result")
        if use and use.keeps_it:
            how = "says it, or not, by itself" if use.repeated else "takes it as a label"
            return Handoff(f"{code} reads its key {key!r}, and {how}", "form", () if use.repeated else judged)
        labels = use.labels if use else frozenset()
        is_tested = bool(use and (use.labels or use.searched))
        if reader:
            writers = (writer for each in judged for writer in self._writers[each])
            feeds_back = not self._is_revised([key]) and any(key in writer.node.reads for writer in writers)
            why = f"{reader.node.name} reads its key {key!r}"
            return Handoff(why, "draft", judged if feeds_back or is_tested else (), labels)
        judges = judged if use and (is_tested or self._is_revised(judged)) else ()
        if use and (judges or labels or self._looks_like_a_classifier(speaker)):
            return Handoff(f"{code} reads its key {key!r}", "draft", judges, labels, guessed=True)
        return None

    def _looks_like_a_classifier(self, speaker: Place) -> bool:
        """For a child whose key the code reads. The key may also be just a saved answer."""
        opens = self._order[speaker] == 0 and not speaker.node.has_tools
        return len(self.members) > 1 and (self._has_free_speaker or opens)

    def _judged_by(self, speaker: Place) -> tuple[str, ...]:
        """The keys of the work that a speaker is given to look at: a revised text, or else the latest."""
        keys = [key for key in speaker.node.reads if key in self._writers and key != speaker.node.output_key]
        if revised := [key for key in keys if self._is_revised([key])]:
            return (revised[-1],)
        writers = (writer for key in keys for writer in self._writers[key])
        earlier = sorted(
            (each for each in writers if self._order[each] < self._order[speaker]),
            key=self._order.__getitem__,
        )
        # Agents that ran side by side made the work together.
        together = (each for each in earlier if each is earlier[-1] or _side_by_side(each, earlier[-1]))
        return tuple(dict.fromkeys(each.node.output_key or "" for each in together))

    def _is_revised(self, keys: Iterable[str]) -> bool:
        """Whether one child drafts a key, and another reads it and writes it again."""
        writers = ((key, self._writers.get(key, [])) for key in keys)
        return any(len(some) > 1 and any(key in each.node.reads for each in some) for key, some in writers)

    def _apart(self, one: Place, other: Place) -> bool:
        """Within one child, such as a sequence, its shape already says who is heard."""
        return self.members[one] is not self.members[other]


def _side_by_side(one: Place, other: Place) -> bool:
    around = set(one.lineage())
    return next(place for place in other.lineage() if place in around).node.kind == "parallel"
