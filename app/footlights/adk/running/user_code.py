"""Notes when code with side effects begins, so that a task which goes on elsewhere never runs it twice."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any, Protocol

from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent
from google.adk.events import EventActions
from google.adk.tools import AgentTool, BaseTool
from google.genai import types

from footlights.adk import private
from footlights.adk.reading.calls import Calls
from footlights.adk.running.agent_tools import AgentToolCall, call_key, current_call
from footlights.adk.running.resuming import CallCounts
from footlights.events import CodeBegan, CodeEnded, Json, NodeKind, Unstored
from footlights.text import json_safe, well_formed
from footlights.visits.tracker import Visit, Visits

RUNS_CODE: frozenset[NodeKind] = frozenset({"function", "custom", "tap", "transform"})

_HARMLESS = {
    *("transfer_to_agent", "exit_loop", "set_model_response", "finish_task"),
    *("load_memory", "load_artifacts", "get_user_choice", "adk_request_input"),
}
"""ADK's own tools that change nothing outside the run."""

_ADKS_TEMP = ("temp:_adk", "temp:adk_")


class Safekeeping(Protocol):
    """What a run needs of its task, to be able to go on in another process."""

    is_moving: bool
    """The task is being handed over."""

    async def admit(self, code: CodeBegan, around: Collection[int]) -> None:
        """Return once the code may begin. `around` are the visits above it."""

    async def stored(self) -> None:
        """Wait until all that was recorded is in the database."""

    def keep(self, name: str, value: Json) -> None:
        """Save a note outside the log, until the task has ended."""


class UserCode:
    """The tools, functions and custom agents of one run."""

    def __init__(self, visits: Visits, calls: Calls, task: Safekeeping, notes: Json) -> None:
        self.task = task
        self.notes = notes
        """What an earlier attempt at this run kept."""
        self._visits = visits
        self._calls = calls
        self._counted: CallCounts = {}
        self._has_asked = False
        self._temp_keys: set[str] = set()
        current_call.set(None)

    async def step_begins(self, visit: Visit) -> None:
        if visit.voice.kind in RUNS_CODE:
            # Inside an `AgentTool` a step would run again even after it had ended.
            inside, name = current_call.get(), visit.voice.name
            code = replace(inside.outermost, name=name) if inside else CodeBegan(visit.voice.visit, name)
            await self._admit(code, visit)

    def child_begins(self, parent: Visit | None) -> None:
        """Code that runs other steps is played again up to the one that was cut."""
        if parent and parent.voice.kind in RUNS_CODE and not current_call.get():
            self._visits.record(CodeEnded(parent.voice.visit))

    async def child_ends(self, parent: Visit | None, child: Visit) -> None:
        """The parent's own code is about to go on."""
        if parent is None or parent.voice.kind not in RUNS_CODE or current_call.get():
            return
        if all(each is child or each.ending for each in parent.running):
            self._visits.record(CodeBegan(parent.voice.visit, parent.voice.name))
            await self.task.stored()

    async def tool_begins(self, tool: BaseTool, ctx: Context, visit: Visit) -> None:
        code, around = self._code_of(tool, ctx, visit), current_call.get()
        if not _is_harmless(tool):
            await self._admit(code, visit)
        if isinstance(tool, AgentTool) and private.has_own_session(tool):
            current_call.set(
                AgentToolCall(
                    call_key(visit, ctx, self._counted), around.outermost if around else code, around
                )
            )

    def tool_ends(self, tool: BaseTool, ctx: Context, visit: Visit, result: Any) -> None:
        """ADK stores the results of one reply's calls together, so an early one is kept until then."""
        inside = current_call.get()
        if inside and isinstance(tool, AgentTool) and private.has_own_session(tool):
            current_call.set(inside := inside.around)
        call = self._calls.find(visit, ctx.function_call_id)
        if call is None or not (call.event.concurrent or inside):
            return
        if call.callee and self._calls.is_failure(call, {"result": result}):
            return  # A note would pass the error's text off as a result.
        actions = ctx.actions
        asks = tool.is_long_running or actions.requested_tool_confirmations or actions.requested_auth_configs
        if asks or _has_media(result) or any(key.startswith("temp:") for key in actions.state_delta):
            if inside and not _is_harmless(tool):
                self._visits.record(replace(inside.outermost, name=tool.name))
            return
        effects = json_safe(actions.model_dump(exclude_defaults=True))
        self.task.keep(
            f"result/{call_key(visit, ctx, self._counted)}", {"result": json_safe(result), "actions": effects}
        )
        self._visits.record(CodeEnded(visit.voice.visit, call.event.call_id))

    def kept_result(self, ctx: Context, visit: Visit) -> Json | None:
        return self.notes.get(f"result/{call_key(visit, ctx, self._counted)}") if self.notes else None

    def kept_reply(self, visit: Visit) -> AdkEvent | None:
        """Call this before each model call. Only a reply inside an `AgentTool` is ever kept."""
        if (inside := current_call.get()) is None:
            return None
        name = inside.awaited[visit] = inside.next_reply(visit)
        return AdkEvent.model_validate_json(self.notes[name]["event"]) if name in self.notes else None

    def keep_reply(self, event: AdkEvent, visit: Visit | None) -> None:
        inside = current_call.get()
        if inside and visit and (name := inside.awaited.pop(visit, None)) and not event.error_code:
            actions = EventActions(state_delta=json_safe(event.actions.state_delta))
            kept = AdkEvent(author=event.author, content=event.content, actions=actions)
            self.task.keep(name, {"event": kept.model_dump_json(exclude_none=True)})

    async def note_event(self, event: AdkEvent, maker_of: Callable[[AdkEvent], Visit | None]) -> None:
        """Call this once a whole event has been read. Its maker goes on only when this returns."""
        if self._calls.askers and not self._has_asked:
            self._has_asked = True
            self._visits.record(Unstored(Unstored.QUESTION))
        parts = (event.content.parts or []) if event.content else []
        if parts and parts[-1].executable_code and (visit := maker_of(event)):  # An executor will run it.
            self._visits.record(CodeBegan(visit.voice.visit, "code_execution", "code_execution"))
            await self.task.stored()

    def note_state(self, keys: Iterable[str]) -> None:
        for key in keys:
            if key.startswith("temp:") and not key.startswith(_ADKS_TEMP) and key not in self._temp_keys:
                self._temp_keys.add(key)
                self._visits.record(Unstored(f"the state key {well_formed(key)!r}"))

    def _code_of(self, tool: BaseTool, ctx: Context, visit: Visit) -> CodeBegan:
        call = self._calls.find(visit, ctx.function_call_id)
        name = well_formed(tool.name)
        return CodeBegan(visit.voice.visit, name, call.event.call_id if call else name)

    async def _admit(self, code: CodeBegan, visit: Visit) -> None:
        if (inside := current_call.get()) and inside.outermost.name in self._visits.plan.config.repeatable:
            return
        around, above = [], visit.parent
        while above:
            around.append(above.voice.visit)
            above = above.parent
        await self.task.admit(code, around)


def _is_harmless(tool: BaseTool) -> bool:
    """The steps behind a tool answer for themselves."""
    if private.node_behind(tool):
        return getattr(tool, "include_plugins", True)
    owner = getattr(getattr(tool, "func", type(tool)), "__module__", None) or ""
    is_adks = tool.name in _HARMLESS and owner.startswith("google.adk.")
    return is_adks or isinstance(tool, private.DeclaredTool)


def _has_media(result: object) -> bool:
    if isinstance(result, dict):
        return any(map(_has_media, result.values()))
    if isinstance(result, list | tuple):
        return any(map(_has_media, result))
    return isinstance(result, types.Part | types.FunctionResponse)
