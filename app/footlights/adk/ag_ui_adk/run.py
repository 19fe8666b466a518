"""Gives each agent of one run what ag-ui-adk would have given it. It never changes the user's objects."""

import copy
from typing import Any

from google.adk.agents import InvocationContext, LlmAgent, RunConfig
from google.adk.agents.readonly_context import ReadonlyContext
from google.adk.sessions import Session

from footlights.adk.ag_ui_adk import a2ui
from footlights.adk.ag_ui_adk.objects import is_a
from footlights.adk.ag_ui_adk.toolsets import granted
from footlights.adk.reading.calls import Calls
from footlights.emit.reporter import RunOutput
from footlights.events import ClientTool, Offered
from footlights.topology.config import Config
from footlights.visits.tracker import Visit, Visits


def give_context(offer: Offered, session: Session, run_config: RunConfig, config: Config) -> RunConfig:
    """Put the request's context in this run's copy of the state, which is not stored."""
    if not offer.context:
        return run_config
    session.state["_ag_ui_context"] = copy.deepcopy(list(offer.context))
    if not config.ag_ui_adk:  # ADK stores a run's metadata again with each event.
        return run_config
    metadata = {"ag_ui_context": list(offer.context)} | (run_config.custom_metadata or {})
    return run_config.model_copy(update={"custom_metadata": metadata})


class Placeholders:
    """Takes the place of the tools that ag-ui-adk swaps for each run, which fail if they are left in."""

    def __init__(self, root: object, visits: Visits, output: RunOutput, offer: Offered) -> None:
        self._injection = a2ui.injection(root, offer, visits.plan.config)
        self.offer = self._injection.offer if self._injection else offer
        self._visits = visits
        self._output = output
        self._toolsets: dict[Visit, tuple[list[Any], ReadonlyContext]] = {}

    def replace(self, invocation: InvocationContext, visit: Visit, calls: Calls) -> None:
        agent = invocation.agent
        if not isinstance(agent, LlmAgent):
            return
        if toolsets := [tool for tool in agent.tools if is_a(tool, "AGUIToolset")]:
            self._toolsets[visit] = toolsets, ReadonlyContext(invocation)
        tools = [tool for tool in agent.tools if not is_a(tool, "AGUIToolset")]
        if self._injection and visit.place is self._visits.root.place:
            tools.append(self._injection.tool)
        if toolsets or any(is_a(tool, "A2UISubAgentTool") for tool in tools):
            invocation.agent = twin = copy.copy(agent)
            twin.tools = [
                a2ui.reporting(tool, visit, calls, self._output) if is_a(tool, "A2UISubAgentTool") else tool
                for tool in tools
            ]

    def client_tools(self, visit: Visit, offer: Offered) -> dict[str, ClientTool] | None:
        """By the model's name for each. `None` if no agent has a toolset, so that the usual rule holds."""
        if found := self._toolsets.get(visit):
            return dict(granted(found[0], offer.tools, found[1]))
        if not offer.tools or any(each.node.ag_ui_adk.toolset for each in self._visits.plan.places.values()):
            return {}
        return None
