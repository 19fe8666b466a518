"""Finds where a model agent stood when its run was cut, from the events in ADK's session."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from google.adk.agents import InvocationContext
from google.adk.events import Event as AdkEvent
from google.genai import types

_CLOSING_TOOLS = ("finish_task", "set_model_response")


@dataclass
class Round:
    """A model's reply, and the events that answer its calls."""

    reply: AdkEvent
    answers: list[AdkEvent] = field(default_factory=list)

    def result_of(self, call_id: str | None) -> tuple[AdkEvent, types.FunctionResponse] | None:
        found = ((event, each) for event in self.answers for each in event.get_function_responses())
        return next((pair for pair in found if pair[1].id == call_id), None)

    @property
    def unanswered(self) -> list[types.FunctionCall]:
        return [call for call in self.reply.get_function_calls() if not self.result_of(call.id)]

    @property
    def is_last(self) -> bool:
        """Whether the agent would not ask its model again after this."""
        latest = self.answers[-1] if self.answers else self.reply
        closes = any(each.name in _CLOSING_TOOLS for each in latest.get_function_responses())
        return latest.is_final_response() or bool(latest.actions.transfer_to_agent) or closes


def own_events(events: Sequence[AdkEvent], name: str, invocation: InvocationContext) -> list[AdkEvent]:
    """ADK may move an output to the branch of the node that claims it."""
    here = (invocation.invocation_id, name, invocation.node_path or "")
    return [
        event
        for event in events
        if (event.invocation_id, event.author, event.node_info.path) == here
        and (event.branch == invocation.branch or event.node_info.output_for)
    ]


def last_round(own: Sequence[AdkEvent]) -> Round | None:
    """`None` if the model has not replied, or its last reply was an error."""
    found = None
    for event in own:
        if not (event.content and event.content.parts):
            continue
        if event.get_function_responses():
            if found:
                found.answers.append(event)
        else:
            is_usable = event.error_code in (None, "MAX_TOKENS") or event.get_function_calls()
            found = Round(event) if is_usable else None
    return found


def has_ended(own: Sequence[AdkEvent]) -> bool:
    """Whether its `after_agent_callback` has had its say. That comes after the agent's last checkpoint."""
    if len(own) < 2 or own[-1].error_code:
        return False
    return bool(own[-2].actions.end_of_agent and not own[-1].actions.end_of_agent)


def restore_input(invocation: InvocationContext, first: AdkEvent) -> None:
    """ADK gives a node its input anew, behind the agent's own events. The model would not get those."""
    events = invocation.session.events
    start = next((at for at, event in enumerate(events) if event is first), len(events))
    for at in range(len(events) - 1, start, -1):
        event = events[at]
        if (
            event.author == "user"
            and not event.invocation_id
            and event.node_info.path == invocation.node_path
        ):
            events.insert(start, events.pop(at))
            return
