"""Tells an agent where it was, when a run goes on after a pause or a failure."""

from google.adk.agents import BaseAgent, InvocationContext

from footlights.visits.tracker import PastVisit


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
        finished = {child.start.voice.name for child in past.children if child.outcome == "completed"}
        invocation.end_of_agents = dict.fromkeys(finished, True)
        invocation.agent_states[agent.name] = {}
    elif kind == "agent":
        if past.failed and invocation.node_path:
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
