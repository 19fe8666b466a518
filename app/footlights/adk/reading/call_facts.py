"""What can be known of a tool call besides its arguments and result: who ran it, for how long, how often."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from google.adk.events import Event as AdkEvent

from footlights.events import ToolCalled
from footlights.visits.tracker import Visit

RETRY_ADVICE = "ERROR_HANDLED_BY_REFLECT_AND_RETRY_PLUGIN"
"""The `response_type` of the result with which ADK's retry plugin replaces a failure."""


class CallFacts:
    """For the calls of one run."""

    def __init__(self) -> None:
        self._mcp: dict[Visit, set[str]] = {}
        self._together: set[str | None] = set()
        self._began: dict[str, float] = {}
        self._ended: dict[str, float] = {}
        self._failures: Counter[tuple[int, str]] = Counter()

    def note_tools(self, visit: Visit, tools: Mapping[str, object]) -> None:
        self._mcp[visit] = {name for name, tool in tools.items() if _is_mcp(tool)}

    def note_reply(self, event: AdkEvent) -> None:
        calls = event.get_function_calls()
        self._together = {call.id for call in calls} if len(calls) > 1 else set()

    def of_call(self, call: ToolCalled, visit: Visit) -> ToolCalled:
        if call.for_client:
            provider = "client"
        elif call.name in visit.place.children:
            provider = call.name
        elif call.ref == "code_execution":  # The model's provider may have run it.
            provider = ""
        else:
            provider = "mcp" if call.name in self._mcp.get(visit, ()) else "local"
        return replace(call, provider=provider, concurrent=call.ref in self._together)

    def start(self, call: ToolCalled | None) -> None:
        if call:
            self._began[call.call_id] = time.monotonic()

    def stop(self, call: ToolCalled | None) -> None:
        """ADK reports concurrent calls together, when the slowest has ended, so each is timed apart."""
        if call:
            self._ended[call.call_id] = time.monotonic()

    def duration(self, call: ToolCalled) -> int | None:
        began, ended = self._began.pop(call.call_id, None), self._ended.pop(call.call_id, time.monotonic())
        return None if began is None else round((ended - began) * 1000)

    def retries(self, call: ToolCalled, result: object, error: str | None) -> int:
        """Take note of a result, and give the number of failures in a row that came before it."""
        tool = (call.voice.visit, call.name)
        before = self._failures.pop(tool, 0)
        if error or (isinstance(result, dict) and result.get("response_type") == RETRY_ADVICE):
            self._failures[tool] = before + 1
        return before


def _is_mcp(tool: object) -> bool:
    """By name, because the class can be imported only where the `mcp` package is installed."""
    return any(kind.__name__ == "McpTool" for kind in type(tool).__mro__)
