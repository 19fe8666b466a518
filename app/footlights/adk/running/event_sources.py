"""Which visit made an event. Beyond what `Attribution` knows of agents, the gateway sees nodes and tools."""

from google.adk.agents import BaseAgent, InvocationContext
from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent
from google.adk.events import EventActions
from google.adk.workflow import BaseNode

from footlights.adk.attribution import Attribution, most_hidden
from footlights.adk.reading.calls import Calls
from footlights.visits.tracker import Visit, Visits


class EventSources:
    """The nodes and agents that have begun in one run."""

    def __init__(self, visits: Visits, calls: Calls) -> None:
        self._visits = visits
        self._calls = calls
        self.agents: Attribution[Visit] = Attribution()
        self._nodes: dict[tuple[str, str], Visit] = {}
        self._agent_nodes: set[Visit] = set()

    def note_node(self, node: BaseNode, ctx: Context, visit: Visit) -> None:
        self._nodes[ctx.invocation_id, ctx.node_path] = visit
        if isinstance(node, BaseAgent):
            self._agent_nodes.add(visit)

    def node_of(self, invocation: InvocationContext) -> Visit | None:
        return self._nodes.get((invocation.invocation_id, invocation.node_path or ""))

    def of(self, event: AdkEvent, own_invocation: str | None) -> Visit | None:
        """`None` for an event that says nothing new."""
        invocation_id, path = event.invocation_id or own_invocation or "", event.node_info.path
        if signer := self.agents.signer(event, invocation_id):
            return signer
        node = self._nodes.get((invocation_id, path))
        if path and node is None and invocation_id == own_invocation and event.output is not None:
            return None  # A resumed workflow says again what its finished nodes gave.
        if node and node not in self._agent_nodes:
            return None if self._visits.is_done(path) else node
        if not (event.content or written(event.actions) or event.error_code):
            return None  # A workflow's bookkeeping.
        for result in event.get_function_responses():
            if caller := next((run for run in self.agents.runs() if self._calls.find(run, result.id)), None):
                return caller
        if node is None and invocation_id != own_invocation and any(self.agents.runs(invocation_id)):
            return None  # An `AgentTool` has its own runner, which also speaks in the user's name.
        custom = self.agents.custom_agent(event, invocation_id)
        return custom or most_hidden(_innermost(node or self._visits.root))


def written(actions: EventActions) -> list[str]:
    return [*actions.state_delta, *(f"artifact:{name}" for name in actions.artifact_delta)]


def _innermost(visit: Visit) -> list[Visit]:
    return [deepest for child in visit.running for deepest in _innermost(child)] or [visit]
