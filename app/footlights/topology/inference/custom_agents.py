"""Who works for whom under a custom agent.

A custom agent runs its children from code, so their order cannot be read. What they write and read can.
"""

from collections.abc import Collection, Iterator

from footlights.topology.nodes import KeyUse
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
                return Handoff("it has an output_schema, so it fills in a form", "form", judged)
            return Handoff("no child of the custom agent writes prose, so a form is the answer", "result")
        if use and (use.parsed or len(use.labels) > 1):
            return Handoff(f"{code} takes its key {key!r} as a label or a form", "form", judged)
        if reader:
            feeds_back = any(key in writer.node.reads for writer in self._writers.get(judged or "", ()))
            why = f"{reader.node.name} reads its key {key!r}"
            return Handoff(why, "draft", judged if feeds_back else None, use.labels if use else frozenset())
        if use and self._steers(speaker, use, judged):
            judges = judged if use.labels or self._is_revised(judged) else None
            return Handoff(f"{code} reads its key {key!r}", "draft", judges, use.labels, guessed=True)
        return None

    def _steers(self, speaker: Place, use: KeyUse, judged: str | None) -> bool:
        """Whether a key that the code reads looks like a classifier's, and not like a saved answer."""
        if len(self.members) == 1 and not use.labels:
            return False
        opens = self._order[speaker] == 0 and not speaker.node.has_tools
        return bool(use.labels) or self._has_free_speaker or opens or self._is_revised(judged)

    def _judged_by(self, speaker: Place) -> str | None:
        """The key of the work that a speaker is given to look at: the latest that an earlier one writes."""
        earlier = (
            writer
            for key in speaker.node.reads
            for writer in self._writers.get(key, ())
            if self._order[writer] < self._order[speaker] and key != speaker.node.output_key
        )
        latest = max(earlier, key=self._order.__getitem__, default=None)
        return latest.node.output_key if latest else None

    def _is_revised(self, key: str | None) -> bool:
        writers = self._writers.get(key or "", [])
        return len(writers) > 1 and any(key in writer.node.reads for writer in writers)

    def _apart(self, one: Place, other: Place) -> bool:
        """Within one child, such as a sequence, its shape already says who is heard."""
        return self.members[one] is not self.members[other]
