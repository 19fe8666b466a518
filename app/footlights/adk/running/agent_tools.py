"""Remembers what happens inside an `AgentTool`, whose session is only in memory.

If its call is cut, it starts again. Its models' replies and its tools' results then come from these notes.
"""

from collections import Counter
from contextvars import ContextVar
from dataclasses import dataclass, field

from google.adk.agents.context import Context

from footlights.adk.running.resuming import CallCounts, call_suffix
from footlights.events import CodeBegan
from footlights.visits.tracker import Visit


@dataclass
class AgentToolCall:
    """One call that is running."""

    key: str
    outermost: CodeBegan
    """The call in the task's own session that this is, or is inside."""
    around: "AgentToolCall | None"
    replies: Counter[str] = field(default_factory=Counter)
    awaited: dict[Visit, str] = field(default_factory=dict)
    """The name of the note for each reply that a model has been asked for."""

    def next_reply(self, visit: Visit) -> str:
        path = visit.place.path
        self.replies[path] += 1
        return f"reply/{self.key}/{path}/{self.replies[path]}"


current_call: ContextVar[AgentToolCall | None] = ContextVar("current_agent_tool_call", default=None)


def call_key(visit: Visit, ctx: Context, counted: CallCounts) -> str:
    """Names a tool call in every attempt. Inside an `AgentTool`, visits and invocations are new each time."""
    around = current_call.get()
    where = f"{around.key}/{visit.place.path}" if around else f"{ctx.invocation_id}/{visit.voice.visit}"
    return where + call_suffix(ctx, counted)
