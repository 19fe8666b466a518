"""Reads ADK's events as ours, each stamped with the visit that it came from."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Literal

from google.adk.events import Event as AdkEvent
from google.genai import types

from footlights.adk import failures
from footlights.adk.replies import Reply
from footlights.events import (
    DataWritten,
    FinishReason,
    Json,
    ModelUsed,
    StateChanged,
    ToolCalled,
    ToolReturned,
    Voice,
    whole_text,
)
from footlights.text import json_safe, well_formed
from footlights.topology.config import is_conversation_state
from footlights.topology.nodes import SPEAKING_KINDS
from footlights.topology.visits import Visit, Visits
from footlights.turns import new_id

_PLUMBING = {"transfer_to_agent", "set_model_response"}
_CODE = "code_execution"


@dataclass
class Call:
    """A tool call that is waiting for its result."""

    id: str
    """Ours: a model may give the same id to many calls."""
    name: str
    voice: Voice
    callee: Voice | None = None


class Reader:
    def __init__(self, visits: Visits) -> None:
        self.calls: dict[tuple[int, str], Call] = {}
        """By visit and ADK's id."""
        self.writers: dict[tuple[int, str], Voice] = {}
        """By visit and state key: who really wrote what a tool's result is about to carry."""
        self._record = visits.record
        self._state_config = visits.plan.config.state
        self._replies: dict[Visit, Reply] = {}
        self._last_text: dict[Visit, str] = {}
        visits.on_leave = self._end_reply

    def read(self, event: AdkEvent, visit: Visit) -> None:
        parts = (event.content.parts or []) if event.content else []
        if event.partial:
            self._read_partial(parts, visit)
            return
        if any(part.function_response for part in parts):
            self._read_results(parts, visit)
        elif parts or event.error_code:
            self._read_reply(event, parts, visit)
        if event.output is not None and visit.place.node.kind in ("function", "custom"):
            self._read_output(event.output, visit)
        if usage := event.usage_metadata:
            asked = usage.prompt_token_count or 0
            said = (usage.candidates_token_count or 0) + (usage.thoughts_token_count or 0)
            self._record(ModelUsed(visit.voice, asked, said, usage.total_token_count or asked + said))

    def read_state(self, delta: Json, visit: Visit) -> None:
        groups: defaultdict[tuple[Voice, Literal["public", "private"] | None], Json] = defaultdict(dict)
        # A fallback writes only to undo a failed choice, whose writes nobody saw.
        for key, value in delta.items() if visit.voice.kind != "fallback" else ():
            if is_conversation_state(key):
                writer = self.writers.pop((visit.voice.visit, key), visit.voice)
                writer = replace(writer, held=visit.voice.held)
                groups[writer, self._state_config.listing(key)][well_formed(key)] = json_safe(value)
        for (writer, listed), values in groups.items():
            self._record(StateChanged(writer, values, listed))

    def _read_partial(self, parts: list[types.Part], visit: Visit) -> None:
        reply = self._replies.get(visit) or self._replies.setdefault(
            visit, Reply(_speaking(visit), self._record)
        )
        for part in parts:
            if part.text:
                reply.add(well_formed(part.text), thought=bool(part.thought))
            elif _is_code(part):
                reply.code_parts += 1
                self._read_code(part, visit, reply)

    def _read_reply(self, event: AdkEvent, parts: list[types.Part], visit: Visit) -> None:
        reply = self._replies.pop(visit, None) or Reply(_speaking(visit), self._record)
        calls = [part.function_call for part in parts if part.function_call]
        code = [part for part in parts if _is_code(part)]
        answer = _text(parts)
        reason = _finish_reason(event, bool(calls))
        reply.finish(answer, _text(parts, thought=True), reason)
        for part in code[reply.code_parts :]:
            self._read_code(part, visit, reply)
        for call in calls:
            if call.name not in _PLUMBING:
                self._call(visit, call.id or "", call.name or "", call.args or {}, reply)

        if answer.strip() or calls or code or any(part.inline_data or part.file_data for part in parts):
            self._last_text[visit] = answer
            visit.error = None
        elif event.error_code and not (reason == "length" and reply.has_answer):
            visit.error = failures.of_reply(event, visit, has_spoken=visit in self._last_text)

    def _read_code(self, part: types.Part, visit: Visit, reply: Reply) -> None:
        if code := part.executable_code:
            language = code.language.value.lower() if code.language else "python"
            self._call(visit, _CODE, _CODE, {"language": language, "code": code.code}, reply)
        elif result := part.code_execution_result:
            failed = result.outcome not in (None, types.Outcome.OUTCOME_OK)
            self._return(visit, _CODE, {"output": result.output}, "The code failed." if failed else None)

    def _call(self, visit: Visit, adk_id: str, name: str, args: Json, reply: Reply) -> None:
        behind = visit.place.children.get(name)
        call = Call(new_id(), well_formed(name), _speaking(visit), behind.quietest if behind else None)
        self.calls[visit.voice.visit, adk_id] = call
        self._record(ToolCalled(call.voice, call.id, call.name, json_safe(args), reply.message_id))

    def _return(self, visit: Visit, adk_id: str, result: Any, error: str | None = None) -> Call | None:
        call = self.calls.pop((visit.voice.visit, adk_id), None)
        if call:
            self._record(ToolReturned(call.voice, call.id, call.name, json_safe(result), error, call.callee))
        return call

    def _read_results(self, parts: list[types.Part], visit: Visit) -> None:
        call = None
        for part in parts:
            if result := part.function_response:
                call = self._return(visit, result.id or "", result.response)
            elif part.text and not part.thought:
                # With `skip_summarization`, ADK adds an agent tool's result as text: it is the answer.
                hidden = call.callee if call and call.callee and call.callee.muted else None
                voice = (
                    replace(hidden, visit=visit.voice.visit, held=visit.voice.held)
                    if hidden
                    else _speaking(visit)
                )
                self._say(voice, part.text)

    def _read_output(self, output: object, visit: Visit) -> None:
        if isinstance(output, types.Content):
            output = _text(output.parts or [])
        if not isinstance(output, str):
            self._record(DataWritten(visit.voice, new_id(), visit.voice.name, json_safe(output)))
        elif output != self._last_text.get(visit):
            reply = self._replies.pop(visit, None) or Reply(visit.voice, self._record)
            reply.finish(well_formed(output))
            visit.error = None

    def _say(self, voice: Voice, text: str) -> None:
        for event in whole_text(voice, new_id(), well_formed(text)):
            self._record(event)

    def _end_reply(self, visit: Visit) -> None:
        if reply := self._replies.pop(visit, None):
            reply.finish()


def _speaking(visit: Visit) -> Voice:
    """A group has no words of its own, but its callbacks may have, and at the end they are the answer."""
    voice = visit.voice
    if voice.kind in SPEAKING_KINDS or voice.pinned or not (visit.place.closing or voice.mark == "show"):
        return voice
    return replace(voice, visibility="user", mode="full")


def _is_code(part: types.Part) -> bool:
    return bool(part.executable_code or part.code_execution_result)


def _text(parts: list[types.Part], *, thought: bool = False) -> str:
    return well_formed("".join(part.text for part in parts if part.text and bool(part.thought) == thought))


def _finish_reason(event: AdkEvent, has_calls: bool) -> FinishReason:
    reason = event.finish_reason.value if event.finish_reason else event.error_code
    if reason == "MAX_TOKENS":
        return "length"
    if reason in failures.BLOCKED:
        return "content_filter"
    return "tool_calls" if has_calls else "stop"
