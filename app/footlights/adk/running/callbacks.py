"""Passes ADK's callbacks to the watcher of whichever run they belong to. It keeps no state of its own."""

import asyncio
from typing import Any

from google.adk.agents import BaseAgent, InvocationContext
from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent
from google.adk.models import LlmRequest, LlmResponse
from google.adk.plugins import BasePlugin
from google.adk.tools import BaseTool
from google.genai import types

from footlights.adk.annotations import annotate_span
from footlights.adk.private import gave_up_waiting, invocation_of
from footlights.adk.reading import failures
from footlights.adk.reading.pauses import cannot_resume
from footlights.adk.reading.reader import is_prompt
from footlights.adk.running.client_tools import close_open_calls, move_result_files
from footlights.adk.running.refusals import refusal_cause
from footlights.adk.running.resuming import is_abort
from footlights.adk.running.watcher import CurrentVisit, current_visit
from footlights.blocking.large import aside_if, is_large
from footlights.emit.reporter import report_to
from footlights.events import ModelRefused
from footlights.text import json_safe, well_formed
from footlights.topology.nodes import SPEAKING_KINDS


class CallbackPlugin(BasePlugin):
    """Goes before the user's plugins and answers for none, so that they and all callbacks still run."""

    def __init__(self, *, convert_state: bool, has_plugins: bool) -> None:
        super().__init__(name="footlights_gateway")
        self._convert_state = convert_state
        self._has_plugins = has_plugins

    async def on_user_message_callback(
        self, *, invocation_context: InvocationContext, user_message: types.Content
    ) -> None:
        await self.before_run_callback(invocation_context=invocation_context)

    async def before_run_callback(self, *, invocation_context: InvocationContext) -> None:
        if (current := current_visit(invocation_context)) and current.invocation_id is None:
            current.watcher.invoked(invocation_context.invocation_id)
        _report_as_root(invocation_context)

    async def after_run_callback(self, *, invocation_context: InvocationContext) -> None:
        _report_as_root(invocation_context)

    async def on_run_error_callback(self, *, invocation_context: InvocationContext, error: Exception) -> None:
        _report_as_root(invocation_context)

    async def before_agent_callback(
        self, *, agent: BaseAgent, callback_context: Context
    ) -> types.Content | None:
        invocation = invocation_of(callback_context)
        await self._begin_agent(agent, invocation)
        await self._admit_agent(invocation)
        return None

    async def _begin_agent(self, agent: BaseAgent, invocation: InvocationContext) -> None:
        if current := current_visit(invocation):
            if current.entered:  # A node has already waited, when it was launched.
                await current.watcher.turnstile.wait()
            await current.watcher.reporters.finish(*(each for each in current.visit.running if each.ending))
            current.watcher.agent_begins(agent, invocation, current)
        if current := current_visit(invocation):  # By now it is the agent's own.
            annotate_span(current.visit.voice)

    async def _admit_agent(self, invocation: InvocationContext) -> None:
        if (current := current_visit(invocation)) and (code := current.watcher.code):
            code.child_begins(current.visit.parent)
            await code.step_begins(current.visit)

    async def after_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        invocation = invocation_of(callback_context)
        if current := current_visit(invocation):
            await current.watcher.reporters.finish(current.visit)
            current.watcher.agent_ends(agent, invocation, current.visit)
            await _step_ends(current)

    async def on_agent_error_callback(
        self, *, agent: BaseAgent, callback_context: Context, error: Exception
    ) -> None:
        invocation = invocation_of(callback_context)
        if current := current_visit(invocation):
            current.watcher.agent_fails(invocation, current.visit, error)
            await _step_ends(current)

    async def before_model_callback(
        self, *, callback_context: Context, llm_request: LlmRequest
    ) -> LlmResponse | None:
        if current := current_visit(invocation_of(callback_context)):
            if current.watcher.code and (kept := current.watcher.code.kept_reply(current.visit)):
                callback_context.state.update(kept.actions.state_delta)
                return LlmResponse(content=kept.content)
            current.watcher.model_begins(llm_request, current.visit, callback_context.invocation_id)
            close_open_calls(llm_request)
            move_result_files(llm_request)
        return None

    async def before_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context
    ) -> dict[str, Any] | None:
        if current := current_visit(invocation_of(tool_context)):
            if current.watcher.code:
                await current.watcher.code.tool_begins(tool, tool_context, current.visit)
            current.watcher.tool_begins(tool, tool_context, current.visit)
        return None

    async def after_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context, result: dict[str, Any]
    ) -> dict[str, Any] | None:
        if current := current_visit(invocation_of(tool_context)):
            await current.watcher.tool_ends(tool_context, current.visit)
            if gave_up_waiting(tool, result):
                error = current.visit.error = cannot_resume(
                    f"{tool.name} paused inside an AgentTool, which ADK cannot resume. "
                    'Make it a sub-agent with mode="single_turn".'
                )
                raise error
            if current.watcher.code:
                current.watcher.code.tool_ends(tool, tool_context, current.visit, result)
        return None

    async def on_tool_error_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context, error: BaseException
    ) -> None:
        _note_stray_cancel(tool_context, error)

    async def on_model_error_callback(
        self, *, callback_context: Context, llm_request: LlmRequest, error: BaseException
    ) -> None:
        _note_stray_cancel(callback_context, error)
        if (current := current_visit(invocation_of(callback_context))) and (cause := refusal_cause(error)):
            current.watcher.visits.record(ModelRefused(cause))

    async def on_event_callback(
        self, *, invocation_context: InvocationContext, event: AdkEvent
    ) -> AdkEvent | None:
        current = current_visit(invocation_context)
        if is_abort(event) and current and (code := current.watcher.code) and code.task.is_moving:
            # The next process will make the call. The runner stores no partial event.
            return event.model_copy(update={"partial": True})
        if not event.partial:
            await _make_sendable(event)
            if current and current.invocation_id is None and (code := current.watcher.code):
                code.note_state(event.actions.state_delta)
                if self._convert_state:  # The session is stored apart, and must not run ahead of the log.
                    await code.task.stored()
            if self._convert_state:
                event.output = json_safe(event.output)
                delta = event.actions.state_delta
                delta.update(
                    {key: json_safe(value) for key, value in delta.items() if not key.startswith("temp:")}
                )
        if current and self._has_plugins:  # What they emit about an event is as hidden as the event.
            maker = current.watcher.maker_of(event)
            if maker and maker.voice.kind in SPEAKING_KINDS and not is_prompt(event):
                current.watcher.reporters.use(maker)
            else:
                report_to(None)  # A group's event may carry the output of a hidden node within it.
        if current and current.invocation_id is None:
            current.watcher.edits.note(event)
        elif current:
            current.watcher.read_in_tool(event, current.visit)
            if current.watcher.code and not event.partial:
                current.watcher.code.keep_reply(event, current.watcher.maker_of(event))
        return None


async def _step_ends(current: CurrentVisit) -> None:
    if current.watcher.code and not current.visit.ref:  # A node's end is seen where it is launched.
        await current.watcher.code.child_ends(current.visit.parent, current.visit)


def _report_as_root(invocation: InvocationContext) -> None:
    """A plugin's callbacks for a whole run speak as the root. Those for an `AgentTool`'s run are silent."""
    current = current_visit(invocation)
    if current and invocation.invocation_id == current.watcher.invocation_id:
        current.watcher.reporters.use(current.watcher.visits.root)
    else:
        report_to(None)


def _note_stray_cancel(ctx: Context, error: BaseException) -> None:
    """When code raises `CancelledError` though nobody cancelled it, ADK ends the run as if all were well."""
    task, current = asyncio.current_task(), current_visit(invocation_of(ctx))
    if (
        current
        and task
        and isinstance(error, asyncio.CancelledError)
        and error.__traceback__
        and not task.cancelling()
    ):
        current.watcher.visits.root.error = failures.of_exception(error)


async def _make_sendable(event: AdkEvent) -> None:
    """An event's content goes back to models as JSON, on this turn and every later one."""
    for part in (event.content.parts or []) if event.content else []:
        if part.text:
            part.text = well_formed(part.text)
        if (result := part.function_response) and result.response:
            # ADK has copied it, so the tool's own objects are not read from a thread.
            result.response = await aside_if(is_large(result.response), json_safe, result.response)
