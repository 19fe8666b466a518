"""The names under which visibility is written on ADK's events and spans."""

from opentelemetry import trace

from footlights.events import Policy, Voice
from footlights.topology.policies import faces_user

VISIBILITY = "adk_fluent.visibility"
USER_FACING = "adk_fluent.is_user_facing"
WITHHELD = "footlights.withheld"
"""On a user-facing event, what is not: a `Secret`, `text`, `output`, `result:<tool>` or `state:<key>`."""
PUBLIC = "footlights.public"
"""On any other event, the state keys that the user may have all the same."""


def in_chat(voice: Voice, policy: Policy) -> bool:
    """A bare runner has no side channel, so a node that is set to use one is left out."""
    return faces_user(voice, policy) and not (voice.pinned and voice.mode == "transient_events")


def annotations(voice: Voice, policy: Policy) -> dict[str, str | bool]:
    facing = in_chat(voice, policy)
    return {VISIBILITY: "user" if facing else voice.visibility, USER_FACING: facing}


def annotate_span(voice: Voice, policy: Policy) -> None:
    """Write on the current span: the agent's in `before_agent_callback`, and the node's in its `run`."""
    trace.get_current_span().set_attributes(annotations(voice, policy))
