"""Tells an agent where it was, when a run goes on after a pause or a failure."""

from google.adk.agents import BaseAgent, InvocationContext

from footlights.adk.reading.pauses import cannot_resume
from footlights.visits.tracker import PastVisit, Visit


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
