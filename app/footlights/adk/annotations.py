"""The names under which visibility is written on ADK's events and spans."""

from opentelemetry import trace

from footlights.events import Voice
from footlights.view.rules import in_chat

VISIBILITY = "adk_fluent.visibility"
USER_FACING = "adk_fluent.is_user_facing"
WITHHELD = "footlights.withheld"
"""On a user-facing event, what is not: a `Secret`, `text`, `output`, `result:<tool>` or `state:<key>`."""
PUBLIC = "footlights.public"
"""On any other event, the state keys that the user may have all the same."""
RESULT_OF = "footlights.result_of"
"""On an event that `filter_events` adds, the path of the node whose result it is."""


def annotations(voice: Voice) -> dict[str, str | bool]:
    facing = in_chat(voice)
    return {VISIBILITY: "user" if facing else voice.visibility, USER_FACING: facing}


def annotate_span(voice: Voice) -> None:
    """Write on the current span: the agent's in `before_agent_callback`, and the node's in its `run`."""
    trace.get_current_span().set_attributes(annotations(voice))
