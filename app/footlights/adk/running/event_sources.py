"""Which visit made an event. Beyond what `Attribution` knows of agents, the gateway sees nodes and tools."""

import logging

from google.adk.agents import BaseAgent, InvocationContext
from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent
from google.adk.events import EventActions
from google.adk.workflow import BaseNode

from footlights.adk import versions
from footlights.adk.attribution import Attribution, is_a_models, most_hidden
from footlights.adk.reading.calls import Calls
from footlights.topology.nodes import SPEAKING_KINDS, Marks, Node
from footlights.visits.tracker import Visit, Visits

logger = logging.getLogger("footlights.adk")

_UNSEEN = Node("(unseen)", "agent", "child", marks=Marks(mode="silent"))
"""Stands for a maker that we did not see start. No agent can have its name, so none lends it a mark."""


class EventSources:
    """The nodes and agents that have begun in one run."""

    def __init__(self, visits: Visits, calls: Calls) -> None:
        self._visits = visits
        self._calls = calls
        self.agents: Attribution[Visit] = Attribution()
        self._nodes: dict[tuple[str, str], Visit] = {}
        self._agent_nodes: set[Visit] = set()
        self._unseen: dict[tuple[str, str], Visit] = {}
        self._history: list[AdkEvent] = []

    def note_node(self, node: BaseNode, ctx: Context, visit: Visit) -> None:
        self._nodes[ctx.invocation_id, ctx.node_path] = visit
        self._unseen.pop((ctx.invocation_id, ctx.node_path), None)
        self._history = self._history or ctx.session.events
        if isinstance(node, BaseAgent):
            self._agent_nodes.add(visit)

    def node_of(self, invocation: InvocationContext) -> Visit | None:
        return self._nodes.get((invocation.invocation_id, invocation.node_path or ""))

    def stand_in(self, agent: BaseAgent, invocation: InvocationContext, parent: Visit) -> Visit | None:
        """A silent visit for an agent that begins in a node which we did not see launched.

        Its name alone could put it in the place of a namesake that is heard.
        """
        invocation_id, path = invocation.invocation_id, invocation.node_path or ""
        is_inside = parent.place.node is _UNSEEN or any(
            (invocation_id, each) in self._unseen for each in (path, *_around(path))
        )
        if is_inside or (self._is_unseen(invocation_id, path) and not self._is_transfer(agent, invocation)):
            return self._hide(invocation_id, path, parent)
        return None

    def of(self, event: AdkEvent, own_invocation: str | None) -> Visit | None:
        """`None` for an event that says nothing new."""
        invocation_id, path = event.invocation_id or own_invocation or "", event.node_info.path
        if signer := self.agents.signer(event, invocation_id):
            return signer
        node = self._nodes.get((invocation_id, path))
        if path and node is None and invocation_id == own_invocation:
            if event.output is not None and (self._visits.past or self._ran_before(event)):
                return None  # A resumed workflow says again what its finished nodes gave.
            has_news = event.output is not None or _says_something(event)
            if has_news and self._is_unseen(invocation_id, path):
                return self._caller(event) or self._hide(invocation_id, path, self._visits.root)
            if event.output is not None:
                return None  # An agent's output repeats its reply.
        if node and node not in self._agent_nodes:
            return None if self._visits.is_done(path) else node
        if not _says_something(event):
            return None  # A workflow's bookkeeping.
        return self._caller(event) or self._likeliest(event, invocation_id, node, own_invocation)

    def _caller(self, event: AdkEvent) -> Visit | None:
        """The agent whose call an event answers."""
        results = event.get_function_responses()
        return next(
            (run for result in results for run in self.agents.runs() if self._calls.find(run, result.id)),
            None,
        )

    def _likeliest(
        self, event: AdkEvent, invocation_id: str, node: Visit | None, own_invocation: str | None
    ) -> Visit | None:
        """For an event that bears the name of no agent that has begun."""
        if node is None and invocation_id != own_invocation and any(self.agents.runs(invocation_id)):
            return None  # An `AgentTool` has its own runner, which also speaks in the user's name.
        if custom := self.agents.custom_agent(event, invocation_id):
            return custom
        guess = most_hidden(_innermost(node or self._visits.root))
        # A group has no model, so an agent has run in it unnoticed.
        if guess.voice.kind not in SPEAKING_KINDS and is_a_models(event):
            return self._hide(invocation_id, f"{event.node_info.path}/{event.author}", self._visits.root)
        return guess

    def _has_agent(self, invocation_id: str, path: str) -> bool:
        return any(self.agents.runs(invocation_id, path))

    def _has_begun(self, invocation_id: str, path: str) -> bool:
        return (invocation_id, path) in self._nodes or self._has_agent(invocation_id, path)

    def _is_unseen(self, invocation_id: str, path: str) -> bool:
        """Whether we missed the start of a node. A runner resumes an agent without those above it."""
        if (invocation_id, path) in self._unseen:
            return True
        if self._has_begun(invocation_id, path) or self._visits.is_done(path):
            return False
        missed_root = self._visits.root.voice.kind == "graph" and not self._nodes
        return any(missed_root or self._has_begun(invocation_id, each) for each in _around(path))

    def _is_transfer(self, agent: BaseAgent, invocation: InvocationContext) -> bool:
        """ADK may hand over to an agent out of our sight. That is safe, since its tree has no namesakes."""
        above = (invocation.node_path or "").rpartition("/")[0]
        if self._has_agent(invocation.invocation_id, above):
            return True
        # On resuming, the agents that handed over do not begin again, and we may have missed them before.
        if any(past.start.voice.name == _UNSEEN.name for past in self._visits.past.values()):
            return False
        return agent.root_agent.find_agent(above.rpartition("/")[2].partition("@")[0]) is not None

    def _ran_before(self, event: AdkEvent) -> bool:
        """Whether the session has another event from the same node."""
        path = event.node_info.path
        return any(each.node_info.path == path and each.id != event.id for each in reversed(self._history))

    def _hide(self, invocation_id: str, path: str, parent: Visit) -> Visit:
        visit = self._unseen.get((invocation_id, path))
        if visit is None:
            logger.warning(
                "Footlights did not see %r start, so all that it says is hidden. If your own code did not "
                "run it in an unusual way, google-adk %s has changed how it runs nodes.",
                path,
                versions.running(),
            )
        if visit is None or not visit.open:
            visit = self._visits.enter(parent, self._visits.adopt(parent, _UNSEEN))
            self._unseen[invocation_id, path] = visit
        return visit


def _around(path: str) -> list[str]:
    """The paths of the nodes around one, outermost first."""
    return [path[:end] for end, letter in enumerate(path) if letter == "/"]


def _says_something(event: AdkEvent) -> bool:
    return bool(event.content or written(event.actions) or event.error_code)


def written(actions: EventActions) -> list[str]:
    return [*actions.state_delta, *(f"artifact:{name}" for name in actions.artifact_delta)]


def _innermost(visit: Visit) -> list[Visit]:
    return [deepest for child in visit.running for deepest in _innermost(child)] or [visit]
