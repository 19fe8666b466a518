"""Runs ag-ui-adk's tool that generates A2UI, and reports its attempts as that package's clients expect."""

import copy
import json
import logging
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

from ag_ui import core
from google.adk.agents import LlmAgent
from google.adk.agents.context import Context
from google.adk.tools import BaseTool

from footlights.adk.reading.calls import Calls
from footlights.emit.reporter import RunOutput
from footlights.errors import TaskError
from footlights.events import ArgsDelta, Json, Offered, ToolCalled, ToolReturned
from footlights.text import json_safe
from footlights.topology.config import A2ui, Config
from footlights.turns import new_id
from footlights.view.rules import keeps_back
from footlights.visits.tracker import Visit

logger = logging.getLogger("footlights.adk")

RENDERER = "render_a2ui"
_RENDERER_NOTES = ("A2UI Component Schema", "A2UI render tool usage guide")
"""How the context begins that CopilotKit adds for a model which calls the renderer itself."""


@dataclass(frozen=True)
class Injection:
    """A generating tool for the root, and the client's offer without the tool that this replaces."""

    tool: BaseTool
    offer: Offered


def injection(root: object, offer: Offered, config: Config) -> Injection | None:
    """What `forwardedProps.injectA2UITool`, or the setting of that name, asks for."""
    options, props = config.a2ui or A2ui(), offer.values.get("body", {}).get("forwardedProps")
    flag = props.get("injectA2UITool") if isinstance(props, dict) else None
    flag = options.inject_a2ui_tool if flag is None else flag
    if not flag or not isinstance(root, LlmAgent):
        return None
    renderer = flag if isinstance(flag, str) else RENDERER
    is_installed = find_spec("ag_ui_adk") is not None
    if not config.wants_a2ui:
        # An agent that is offered the renderer can already draw, and goes on as it did.
        if config.ag_ui_adk is False or any(tool.name == renderer for tool in offer.tools):
            return None
        if not is_installed:
            logger.warning("A client asked for injectA2UITool, which needs footlights[a2ui] installed.")
            return None
    elif not is_installed:
        raise TaskError("pipeline_error", "A2UI is not available.", "Install footlights[a2ui].")
    from ag_ui_adk import plan_a2ui_injection

    request: Json = {"threadId": "", "runId": "", "messages": [], "context": offer.context}
    request["forwardedProps"] = {"injectA2UITool": flag}
    plan = plan_a2ui_injection(
        model=root.canonical_model,
        input=core.RunAgentInput.model_validate(request),
        existing_tool_names=[getattr(tool, "name", getattr(tool, "__name__", "")) for tool in root.tools],
        config=dict(options),
    )
    if plan is None:  # The author has given it the tool.
        return None
    tools = tuple(tool for tool in offer.tools if tool.name != renderer)
    notes = tuple(note for note in offer.notes if not note.startswith(_RENDERER_NOTES))
    return Injection(plan["tool"], replace(offer, tools=tools, notes=notes))


def reporting(tool: Any, visit: Visit, calls: Calls, output: RunOutput) -> BaseTool:
    """A copy of a generating tool that has somewhere to report to."""

    async def run_async(*, args: Json, tool_context: Context) -> Any:
        call = calls.find(visit, tool_context.function_call_id)
        attempts = _Attempts(call.event if call else None, output)
        return await tool.for_run(attempts).run_async(args=args, tool_context=tool_context)

    twin: BaseTool = copy.copy(tool)
    vars(twin)["run_async"] = run_async
    return twin


class _Attempts:
    """Stands in for the tool's queue of AG-UI events. Each attempt becomes a call in its agent's voice."""

    def __init__(self, outer: ToolCalled | None, output: RunOutput) -> None:
        # An attempt's arguments are the outer call's result.
        self._outer = None if outer and keeps_back(outer.voice.private, "tool_results") else outer
        self._output = output
        self._id = self._arguments = ""

    async def put(self, event: core.BaseEvent) -> None:
        if self._output.stopped.is_set():
            # The attempts are made from a thread, which cancelling the task does not end.
            raise RuntimeError("The task has ended.")
        if self._outer is None:
            return
        voice, message_id, record = self._outer.voice, self._outer.message_id, self._output.record
        match event:
            case core.ToolCallStartEvent():
                self._id, self._arguments = new_id(), ""
                record(ArgsDelta(voice, self._id, RENDERER, message_id, ""))
            case core.ToolCallArgsEvent():
                self._arguments += event.delta
            case core.ToolCallEndEvent():
                args = json_safe(json.loads(self._arguments or "{}"))
                record(ToolCalled(voice, self._id, RENDERER, args, message_id, provider="local"))
                record(ToolReturned(voice, self._id, RENDERER, {"status": "rendered"}))
