"""Passes ADK's callbacks to the watcher of whichever run they belong to. It keeps no state of its own."""

import asyncio
from typing import Any

from google.adk.agents import BaseAgent, InvocationContext
from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent
from google.adk.models import LlmRequest
from google.adk.plugins import BasePlugin
from google.adk.tools import BaseTool
from google.genai import types

from footlights.adk import failures
from footlights.adk.annotations import annotate_span
from footlights.adk.private import invocation_of
from footlights.adk.watcher import cue_of
from footlights.text import json_safe, well_formed


class GatewayPlugin(BasePlugin):
    """Goes first and returns nothing, so that every other plugin and callback still runs."""

    def __init__(self, *, convert_state: bool) -> None:
        super().__init__(name="footlights_gateway")
        self._convert_state = convert_state

    async def on_user_message_callback(
        self, *, invocation_context: InvocationContext, user_message: types.Content
    ) -> None:
        await self.before_run_callback(invocation_context=invocation_context)

    async def before_run_callback(self, *, invocation_context: InvocationContext) -> None:
        if (cue := cue_of(invocation_context)) and cue.invocation_id is None:
            cue.watcher.invoked(invocation_context.invocation_id)

    async def before_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        invocation = invocation_of(callback_context)
        if cue := cue_of(invocation):
            cue.watcher.agent_begins(agent, invocation, cue)
        if cue := cue_of(invocation):  # By now it is the agent's own.
            annotate_span(cue.visit.voice, cue.visit.voice.policy)

    async def after_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        invocation = invocation_of(callback_context)
        if cue := cue_of(invocation):
            cue.watcher.agent_ends(agent, invocation, cue.visit)

    async def on_agent_error_callback(
        self, *, agent: BaseAgent, callback_context: Context, error: Exception
    ) -> None:
        invocation = invocation_of(callback_context)
        if cue := cue_of(invocation):
            cue.watcher.agent_fails(invocation, cue.visit, error)

    async def before_model_callback(self, *, callback_context: Context, llm_request: LlmRequest) -> None:
        if cue := cue_of(invocation_of(callback_context)):
            cue.watcher.model_begins(llm_request, cue.visit, callback_context.invocation_id)

    async def before_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context
    ) -> None:
        if cue := cue_of(invocation_of(tool_context)):
            cue.watcher.tool_begins(tool, tool_context, cue.visit)

    async def after_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context, result: dict[str, Any]
    ) -> None:
        if cue := cue_of(invocation_of(tool_context)):
            await cue.watcher.tool_ends(tool_context, cue.visit)

    async def on_tool_error_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context, error: BaseException
    ) -> None:
        _note_stray_cancel(tool_context, error)

    async def on_model_error_callback(
        self, *, callback_context: Context, llm_request: LlmRequest, error: BaseException
    ) -> None:
        _note_stray_cancel(callback_context, error)

    async def on_event_callback(self, *, invocation_context: InvocationContext, event: AdkEvent) -> None:
        if not event.partial:
            _make_sendable(event)
            if self._convert_state:
                event.output = json_safe(event.output)
                delta = event.actions.state_delta
                delta.update(
                    {key: json_safe(value) for key, value in delta.items() if not key.startswith("temp:")}
                )
        if (cue := cue_of(invocation_context)) and cue.invocation_id is not None:
            cue.watcher.overhear(event, cue.visit)


def _note_stray_cancel(ctx: Context, error: BaseException) -> None:
    """When code raises `CancelledError` though nobody cancelled it, ADK ends the run as if all were well."""
    task, cue = asyncio.current_task(), cue_of(invocation_of(ctx))
    if (
        cue
        and task
        and isinstance(error, asyncio.CancelledError)
        and error.__traceback__
        and not task.cancelling()
    ):
        cue.watcher.visits.root.error = failures.of_exception(error)


def _make_sendable(event: AdkEvent) -> None:
    """An event's content goes back to models as JSON, on this turn and every later one."""
    for part in (event.content.parts or []) if event.content else []:
        if part.text:
            part.text = well_formed(part.text)
        if part.function_response and part.function_response.response:
            part.function_response.response = json_safe(part.function_response.response)
