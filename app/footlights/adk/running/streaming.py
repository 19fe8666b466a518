"""Spares ADK the partial responses that nobody needs. It never changes the user's objects."""

from dataclasses import dataclass
from functools import partial

from google.adk.agents import BaseAgent, InvocationContext, LlmAgent
from google.adk.agents.run_config import StreamingMode

from footlights.adk import private
from footlights.adk.running.merging import Shortcut, merged
from footlights.topology.policies import thinks_aloud
from footlights.visits.tracker import Visit


@dataclass(frozen=True)
class Streaming:
    """Decides for each agent whether its model streams, and how the pieces are passed on."""

    streaming_mode: StreamingMode
    """The run's own."""
    stream_hidden: bool
    merge_seconds: float
    observed: bool
    """A plugin or hook of the user's may want to see or change each partial."""
    rewritten: bool
    """A plugin or hook may change any model's reply, so none is previewed unless its agent asks for that."""
    edits_events: bool = False
    """A plugin or hook may change any event, including those of custom agents and functions."""

    def previews(self, visit: Visit) -> bool:
        """Whether pieces may be sent. A custom agent, a function or a model may yield them unasked."""
        place = visit.place
        if place.marks.stream is not None:
            return place.marks.stream
        may_change = place.node.kind == "agent" and (self.rewritten or place.node.rewriter is not None)
        return not (may_change or self.edits_events)

    def apply(
        self, agent: BaseAgent, invocation: InvocationContext, visit: Visit, shortcut: Shortcut
    ) -> None:
        """Every agent sets its own mode, because it would otherwise inherit its parent's."""
        assert invocation.run_config is not None
        voice, wanted = visit.voice, visit.place.marks.stream
        if wanted is None:
            is_sent = voice.mode in ("full", "transient_events") and voice.held is None
            is_read = self.stream_hidden or is_sent or thinks_aloud(voice, voice.policy)
            wanted = is_read and self.previews(visit)
        mode = self.streaming_mode if wanted else StreamingMode.NONE
        invocation.run_config = invocation.run_config.model_copy(update={"streaming_mode": mode})
        if mode == StreamingMode.SSE and self.merge_seconds and isinstance(agent, LlmAgent):
            direct = None if self.observed or _is_observed(agent, visit) else shortcut
            invocation.agent = private.with_responses(
                agent, partial(merged, seconds=self.merge_seconds, shortcut=direct)
            )


def _is_observed(agent: LlmAgent, visit: Visit) -> bool:
    """Whether any code but ADK's own stands between this agent's model and the runner's events."""
    if type(agent) is not LlmAgent or agent.after_model_callback or agent.planner or agent.code_executor:
        return True
    return not all(place.node.stock for place in visit.place.lineage())
