"""Lets an agent in a graph have an `after_agent_callback` that returns content.

ADK takes both the reply and the callback's content for the node's output, and raises at the second.
"""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent

from footlights.visits.tracker import Visit


async def with_one_output(
    events: AsyncGenerator[AdkEvent, None], ctx: Context, visit: Visit
) -> AsyncGenerator[AdkEvent, None]:
    """The next node gets the callback's version if that replaces the reply, and otherwise the reply."""
    replaces = visit.place.marks.after_agent == "replace"
    output = None
    async with aclosing(events):
        async for event in events:
            if event.output is not None and event.content and event.content.role == "model":
                output = event.output if replaces or output is None else output
                event.output = event.node_info.message_as_output = None
            yield event
    if output is not None and ctx.output is None:
        ctx.output = output
