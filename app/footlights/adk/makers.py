"""Which visit made an event, given the nodes and agents that have begun so far."""

from google.adk.agents import BaseAgent, InvocationContext
from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent
from google.adk.events import EventActions
from google.adk.workflow import BaseNode

from footlights.adk import fluent
from footlights.adk.calls import Calls
from footlights.topology.visits import Visit, Visits


class Makers:
    def __init__(self, visits: Visits, calls: Calls) -> None:
        self._visits = visits
        self._calls = calls
        self._nodes: dict[tuple[str, str], Visit] = {}
        self._agents: dict[tuple[str, str, str], dict[str | None, Visit]] = {}
        """By invocation, node path and name, then by branch: all that an event says of its maker."""
        self._agent_nodes: set[Visit] = set()

    def note_node(self, node: BaseNode, ctx: Context, visit: Visit) -> None:
        self._nodes[ctx.invocation_id, ctx.node_path] = visit
        if isinstance(node, BaseAgent):
            self._agent_nodes.add(visit)

    def note_agent(self, agent: BaseAgent, invocation: InvocationContext, visit: Visit) -> None:
        key = (invocation.invocation_id, invocation.node_path or "", agent.name)
        branches = self._agents.setdefault(key, {})
        namesake = branches.get(invocation.branch)
        if namesake and namesake is not visit and namesake.open and namesake.parent is visit.parent:
            # Parallel namesakes share a branch, and their events could not be told apart.
            invocation.branch = f"{invocation.branch}_{visit.voice.visit}"
        # Buffered events may come after a namesake has begun, and a hidden one's must stay hidden.
        if not (
            namesake
            and is_buffered(agent)
            and namesake.voice.visibility != "user"
            and namesake.place is not visit.place
        ):
            branches.pop(invocation.branch, None)
            branches[invocation.branch] = visit

    def node_of(self, invocation: InvocationContext) -> Visit | None:
        return self._nodes.get((invocation.invocation_id, invocation.node_path or ""))

    def of(self, event: AdkEvent, own_invocation: str | None) -> Visit | None:
        invocation_id = event.invocation_id or own_invocation or ""
        path = event.node_info.path
        if branches := self._agents.get((invocation_id, path, event.author)):
            return branches.get(event.branch) or _most_hidden(list(branches.values()))
        node = self._nodes.get((invocation_id, path))
        if path and node is None and invocation_id == own_invocation and event.output is not None:
            return None  # A resumed workflow says again what its finished nodes gave.
        if node and node not in self._agent_nodes:
            return None if self._visits.is_done(path) else node
        if not (event.content or written(event.actions) or event.error_code):
            return None  # A workflow's bookkeeping.
        for result in event.get_function_responses():
            for branches in self._agents.values():
                for visit in branches.values():
                    if self._calls.find(visit, result.id):
                        return visit
        nested = {begun_in for begun_in, _, _ in self._agents} - {own_invocation or ""}
        if node is None and invocation_id in nested:
            return None
        # A custom agent may sign an event with any name, or none.
        return _most_hidden(_innermost(node or self._visits.root))


def written(actions: EventActions) -> list[str]:
    return [*actions.state_delta, *(f"artifact:{name}" for name in actions.artifact_delta)]


def is_buffered(agent: BaseAgent) -> bool:
    parent = agent.parent_agent
    return parent is not None and (fluent.buffers(parent) or is_buffered(parent))


def _innermost(visit: Visit) -> list[Visit]:
    inner = [deepest for child in visit.running for deepest in _innermost(child)]
    # A model agent signs its events, so an unsigned one is from a custom agent if there is any.
    custom = [candidate for candidate in inner if candidate.voice.kind == "custom"]
    return custom or ([visit] if visit.voice.kind == "custom" else inner or [visit])


def _most_hidden(candidates: list[Visit]) -> Visit:
    """When an event could be from several visits, the wrong guess must not show it."""
    likely = [visit for visit in candidates if visit.open] or candidates[-1:]
    return next((visit for visit in likely if visit.voice.visibility != "user"), likely[-1])
