"""Tells an agent where it was, when a run goes on after a pause or a failure."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias

from google.adk.agents import BaseAgent, InvocationContext, LlmAgent
from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent
from google.adk.workflow import BaseNode

from footlights.adk.reading.pauses import cannot_resume
from footlights.adk.reading.reader import text_of
from footlights.visits.tracker import PastVisit, Visit

CallCounts: TypeAlias = dict[str, Counter[str | None]]
"""By event: how many of its calls have each id. One reply's calls share it, to spare each a count."""


def place_agent(agent: BaseAgent, invocation: InvocationContext, past: PastVisit | None) -> None:
    """Give an agent its own record of its progress.

    ADK keeps one record for a whole run, by name. It would skip a namesake, or a second round of a loop,
    as already finished, and it does not restore the record at all for a composite inside a graph.
    """
    invocation.agent_states, invocation.end_of_agents = {}, {}
    if past is None:
        return
    kind = past.start.voice.kind
    if kind == "parallel":
        if not invocation.is_resumable:
            return  # The custom agent above it is given its finished children's replies again.
        finished = {child.start.voice.name for child in past.children if child.outcome == "completed"}
        invocation.end_of_agents = dict.fromkeys(finished, True)
        invocation.agent_states[agent.name] = {}
    elif kind == "agent":
        if past.failed and (invocation.node_path or not invocation.is_resumable):
            _forget_failed_call(agent, invocation)
        if any(not child.start.ref for child in past.unfinished):
            invocation.agent_states[agent.name] = {}  # It had handed over, and must do so again.
    else:
        for event in reversed(invocation.session.events):
            where = (event.invocation_id, event.author, event.node_info.path, event.branch)
            own = (invocation.invocation_id, agent.name, invocation.node_path or "", invocation.branch)
            if event.actions.agent_state is not None and where == own:
                invocation.agent_states[agent.name] = event.actions.agent_state
                return


def is_abort(event: AdkEvent) -> bool:
    """ADK answers the open calls of a run that is stopped or handed over. That is no tool's result."""
    return event.error_code == "INVOCATION_ABORTED"


def reopen(events: list[AdkEvent], own: list[AdkEvent], unfinished: Iterable[str], root: BaseNode) -> None:
    """Make ADK enter again each node of an invocation that had not ended. None of this is stored.

    `own` are the invocation's events. ADK takes a node that was cut between two events for finished,
    unless its last is an error.
    """
    paths = [path for path in unfinished if path]
    if isinstance(root, LlmAgent):
        paths += _in_charge(own)
    void = {
        event.id
        for event in own
        if is_abort(event) or (event.actions.end_of_agent and event.author == root.name)
    }
    events[:] = [event for event in events if event.id not in void]
    end = len(events)
    while end and events[end - 1].author == "user":  # ADK looks for an answer in the very last event.
        end -= 1
    for path in paths:
        error = AdkEvent(invocation_id=own[0].invocation_id, author=root.name, error_code="INTERRUPTED")
        error.node_info.path = path
        events.insert(end, error)


def _in_charge(own: list[AdkEvent]) -> list[str]:
    """The node of the root agent, or of the agent that it last handed over to."""
    paths = [event.node_info.path for event in own if event.author != "user" and event.node_info.path]
    left = {
        event.node_info.path
        for event in own
        if event.actions.transfer_to_agent and event.author == event.node_info.name
    }
    return [path for path in paths if path not in left][:1]


def call_suffix(tool_context: Context, counted: CallCounts | None = None) -> str:
    """Names a call in the same way in every run, even if the model gives all its calls one id."""
    call_id, counted = tool_context.function_call_id, {} if counted is None else counted
    own = (
        event for event in tool_context.session.events if event.invocation_id == tool_context.invocation_id
    )
    nth = 0
    for event in own:
        if event.branch == tool_context.branch:
            if event.id not in counted:
                counted[event.id] = Counter(call.id for call in event.get_function_calls())
            nth += counted[event.id][call_id]
    return f"#{call_id}.{nth}"


def stored_output(tool_context: Context, node: BaseNode, path: str) -> Any:
    """What a node gave that had finished as a tool. Its caller was cut before it had the result."""
    for event in reversed(tool_context.session.events):
        is_its = (
            path in (event.node_info.output_for or ()) and event.invocation_id == tool_context.invocation_id
        )
        if is_its and f"{node.name}@{tool_context.function_call_id}" in (event.branch or ""):
            return text_of(event) if event.output is None else event.output
    return None


def check_resumable(waiting: Visit) -> None:
    """A sequence or loop goes on from the first step that has the paused step's name."""
    visit = waiting
    while (parent := visit.parent) is not None:
        node, name = parent.place.node, visit.place.node.name
        if node.composite and node.kind in ("sequence", "loop"):
            first = next((each for each in parent.place.children.values() if each.node.name == name), None)
            is_replayed = any(above.node.kind == "custom" for above in parent.place.lineage())
            if first not in (None, visit.place) and not is_replayed:
                raise cannot_resume(f"{node.name} resumes by name, and has two steps called {name}.")
        visit = parent


def _forget_failed_call(agent: BaseAgent, invocation: InvocationContext) -> None:
    """In a node, ADK takes a call that raised for one that is still awaited, and silently skips the agent.

    With the call moved to a branch that nobody reads, the model is asked again. The move is not stored.
    """
    here = (invocation.invocation_id, invocation.branch)
    for event in reversed(invocation.session.events):
        if (
            event.content
            and (event.invocation_id, event.branch) == here
            and event.author in (agent.name, "user")
        ):
            if event.get_function_calls():
                event.branch = "failed_attempt"
            return
