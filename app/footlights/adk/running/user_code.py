"""Notes when code with side effects begins, so that a task which goes on elsewhere never runs it twice."""

from collections.abc import Callable, Collection, Iterable
from contextvars import ContextVar
from typing import Any, Protocol

from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent
from google.adk.tools import AgentTool, BaseTool
from google.genai import types

from footlights.adk import private
from footlights.adk.reading.calls import Calls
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

_agent_tool: ContextVar[CodeBegan | None] = ContextVar("agent_tool", default=None)
"""The outermost `AgentTool` call that is running. Its session is in memory, so it can only start again."""


class Safekeeping(Protocol):
    """What a run needs of its task, to be able to go on in another process."""

    async def admit(self, code: CodeBegan, around: Collection[int]) -> None:
        """Return once the code may begin. `around` are the visits above it."""

    async def stored(self) -> None:
        """Wait until all that was recorded is in the database."""

    def keep(self, name: str, value: Json) -> None:
        """Save a note outside the log, until the task has ended."""


def result_note(visit: Visit, ctx: Context) -> str:
    return f"result/{ctx.invocation_id}/{visit.voice.visit}/{ctx.function_call_id}"


class UserCode:
    """The tools, functions and custom agents of one run."""

    def __init__(self, visits: Visits, calls: Calls, task: Safekeeping, notes: Json) -> None:
        self.task = task
        self.notes = notes
        """What an earlier attempt at this run kept."""
        self._visits = visits
        self._calls = calls
        self._has_asked = False
        self._temp_keys: set[str] = set()
        _agent_tool.set(None)

    async def step_begins(self, visit: Visit) -> None:
        if visit.voice.kind in RUNS_CODE:
            await self._begin(CodeBegan(visit.voice.visit, visit.voice.name), visit)

    def child_begins(self, parent: Visit | None) -> None:
        """Code that runs other steps is played again up to the one that was cut."""
        if parent and parent.voice.kind in RUNS_CODE and not _agent_tool.get():
            self._visits.record(CodeEnded(parent.voice.visit))

    async def child_ends(self, parent: Visit | None, child: Visit) -> None:
        """The parent's own code is about to go on."""
        if parent is None or parent.voice.kind not in RUNS_CODE or _agent_tool.get():
            return
        if all(each is child or each.ending for each in parent.running):
            self._visits.record(CodeBegan(parent.voice.visit, parent.voice.name))
            await self.task.stored()

    async def tool_begins(self, tool: BaseTool, ctx: Context, visit: Visit) -> None:
        call = self._calls.find(visit, ctx.function_call_id)
        code = CodeBegan(visit.voice.visit, tool.name, call.event.call_id if call else tool.name)
        if isinstance(tool, AgentTool) and not _agent_tool.get():
            if not tool.include_plugins:  # We will not see what it runs.
                await self._begin(code, visit)
            _agent_tool.set(code if private.has_own_session(tool) else None)
        elif not _is_harmless(tool):
            await self._begin(code, visit)

    def tool_ends(self, tool: BaseTool, ctx: Context, visit: Visit, result: Any) -> None:
        """ADK stores the results of one reply's calls together, so an early one is kept until then."""
        call, outer = self._calls.find(visit, ctx.function_call_id), _agent_tool.get()
        if call is None or not call.event.concurrent or (outer and outer.call_id != call.event.call_id):
            return
        actions = ctx.actions
        asks = tool.is_long_running or actions.requested_tool_confirmations or actions.requested_auth_configs
        if asks or _has_media(result) or any(key.startswith("temp:") for key in actions.state_delta):
            return
        effects = json_safe(actions.model_dump(exclude_defaults=True))
        self.task.keep(result_note(visit, ctx), {"result": json_safe(result), "actions": effects})
        self._visits.record(CodeEnded(visit.voice.visit, call.event.call_id))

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

    async def _begin(self, code: CodeBegan, visit: Visit) -> None:
        if outer := _agent_tool.get():
            if outer.name in self._visits.plan.config.repeatable:
                return
            code = CodeBegan(outer.visit, code.name, outer.call_id)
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
