"""Who speaks for a loop."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import takewhile

from footlights.topology.nodes import name_at
from footlights.topology.places import Earlier, LoopResult, Place, Speaker


def loop_result(
    body: list[Place], drafts: tuple[Speaker, ...], earlier: Earlier, trace: Callable[[Place], Earlier]
) -> LoopResult:
    """`drafts` are the model agents just before the loop, and `earlier` sums up all that run before it.

    `trace(agent)` sums up one agent in the same way: the key that it writes, and whether it is a `result`.
    """
    speakers = [place for member in body for place in member.speakers()]
    agents = [place for place in speakers if place.node.kind == "agent"] or speakers
    named = tuple(place.path for place in speakers if trace(place).named) or earlier.named
    reviser = next((place for place in reversed(agents) if trace(place).keys & earlier.keys), None)
    if reviser:
        choice, sure = reviser, True
        reason = f"the final value of the state key {reviser.node.output_key!r}"
    else:
        choice, sure = _Body(speakers, agents, has_draft=bool(drafts)).maker()
        reason = f"the last text of {choice.node.name}" + (", or else the draft" if drafts else "")
    return LoopResult(
        body=tuple(place.path for place in body),
        named=named,
        key=reviser.node.output_key if reviser else None,
        choice=_or_alternatives(choice, body).path,
        drafts=drafts,
        reason=f"the last text of {name_at(named[0])}, which is named as the result" if named else reason,
        guessed=not (named or sure),
    )


class _Body:
    """Tells the agents that make something from those that judge it."""

    def __init__(self, speakers: list[Place], agents: list[Place], *, has_draft: bool) -> None:
        self._agents = agents
        self._has_draft = has_draft
        self._only_forms = all(agent.node.schema for agent in agents)
        self._order = {agent: index for index, agent in enumerate(agents)}
        self._writers: defaultdict[str | None, list[Place]] = defaultdict(list)
        for agent in agents:
            self._writers[agent.node.output_key].append(agent)
        self._checked = {key for place in speakers if place.node.exits for key in place.node.key_uses}
        """The keys that a custom agent reads to decide whether the loop is over."""

    def maker(self) -> tuple[Place, bool]:
        """The agent whose work the loop is for, and whether that is more than a guess."""
        judges = {agent for agent in self._agents if self._is_judge(agent)}
        makers = [agent for agent in self._agents if agent not in judges] or self._agents
        read = {writer for judge in judges for writer in self._read_by(judge)}
        # A critic's notes are read too, but they go back to the agent whose work it read.
        judged = [maker for maker in makers if maker in read and not self._feeds_back(maker)]
        usual = makers[-1] if self._has_draft else makers[0]
        choice = judged[-1] if judged and usual not in judged else usual
        others = (maker for maker in makers if maker is not choice)
        return choice, all(map(self._feeds_back, others))

    def _is_judge(self, agent: Place) -> bool:
        node = agent.node
        is_checked = node.output_key in self._checked
        reads_work = any(self._read_by(agent))
        opens = agent is self._agents[0] and not self._has_draft
        if agent.tested == "whole" or (agent.tested and not opens):
            return True
        if opens:
            # Whoever opens the loop makes the first version, unless it plainly has nothing to write.
            return reads_work and bool((node.exits and not node.output_key) or (node.schema and is_checked))
        if node.schema and (is_checked or not self._only_forms):
            return is_checked or node.exits or not self._has_draft or self._is_a_grade(agent)
        if not self._has_draft:
            return node.exits or is_checked
        # After a draft, the agent that may exit is as often the reviser, who reads the draft too.
        reads_only_work = reads_work and all(self._writers[key] for key in node.reads)
        return is_checked or (node.exits and (reads_only_work or self._feeds_back(agent)))

    def _is_a_grade(self, form: Place) -> bool:
        """A loop's last form that reads earlier keys may instead be the work itself, revised."""
        return form is not self._agents[-1] or self._feeds_back(form) or not form.node.reads

    def _feeds_back(self, critic: Place) -> bool:
        """Whether it reads an earlier agent's work, and that agent reads its notes in the next round."""
        before = (agent for agent in self._read_by(critic) if self._order[agent] < self._order[critic])
        return any(critic.node.output_key in agent.node.reads for agent in before)

    def _read_by(self, reader: Place) -> Iterator[Place]:
        """The other agents whose keys it reads."""
        return (writer for key in reader.node.reads for writer in self._writers[key] if writer is not reader)


def _or_alternatives(speaker: Place, body: list[Place]) -> Place:
    """The route or fallback within a loop that a speaker is one choice of, or else the speaker."""
    inside = takewhile(lambda place: place is not body[0].parent, speaker.lineage())
    return [speaker, *(place for place in inside if place.node.kind in ("route", "fallback"))][-1]
