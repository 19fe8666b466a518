"""Reads ADK's events as ours, each stamped with the visit that it came from."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from google.adk.events import Event as AdkEvent
from google.genai import types

from footlights.adk.reading import failures, media, remote
from footlights.adk.reading.calls import Calls
from footlights.adk.reading.replies import Reply
from footlights.events import (
    Custom,
    DataWritten,
    FinishReason,
    Json,
    ModelUsed,
    Outcome,
    StateChanged,
    Voice,
    whole_text,
)
from footlights.text import json_safe, redacted, well_formed
from footlights.topology.inference.messages import afterwards, prompting, speaking
from footlights.turns import new_id
from footlights.view.rules import is_conversation_state
from footlights.visits.fallbacks import on_behalf
from footlights.visits.tracker import Visit, Visits

_CODE = "code_execution"


class Reader:
    """Records what one run's ADK events mean. It is told which visit made each."""

    def __init__(self, visits: Visits, previews: Callable[[Visit], bool], *, edited: bool) -> None:
        """`previews` says whether a visit's pieces may be sent before its closing event.

        `edited` says that a plugin or hook may have changed an event's text.
        """
        self._edited = edited
        self._previews = previews
        self.calls = Calls(visits)
        self.writers: dict[tuple[int, str], Voice] = {}
        """By visit and state key: the agent inside a tool that wrote it. ADK credits the tool's caller."""
        self._record = visits.record
        self._state_config = visits.plan.config.state
        self._replies: dict[Visit, Reply] = {}
        self._broken_off: list[Reply] = []
        self._last_text: dict[Visit, str] = {}
        self._last_message: str | None = None
        """A function's message may also be its output, which the functions after it hand on."""
        self._given: dict[Visit, types.Content] = {}
        visits.on_leave = self._end_reply

    def note_input(self, visit: Visit, node_input: object) -> None:
        if isinstance(node_input, types.Content) and visit.voice.kind == "function":
            self._given[visit] = node_input

    def read(self, event: AdkEvent, visit: Visit, *, can_pause: bool = True) -> None:
        parts = (event.content.parts or []) if event.content else []
        if event.partial:
            self._read_partial([] if failures.is_error(event) else parts, visit)
            return
        failed = failures.is_error(event)
        if any(part.function_response for part in parts):
            self._read_results(event, parts, visit)
        elif failed:
            self._read_error(event, parts, visit, can_pause)
        elif event.content and event.content == self._given.get(visit):
            self._read_output(event.content, visit)  # A function that hands its input on says nothing new.
        elif visit.voice.kind == "custom" and is_prompt(event) and _text(parts):
            self._say(prompting(visit.place, visit.voice), _text(parts))
        elif parts or event.error_code or event.grounding_metadata:
            self._read_reply(event, parts, visit, can_pause)
        if event.output is not None and not failed and _gives_output(visit):
            self._read_output(event.output, visit)
        if usage := event.usage_metadata:
            asked = usage.prompt_token_count or 0
            said = (usage.candidates_token_count or 0) + (usage.thoughts_token_count or 0)
            self._record(ModelUsed(visit.voice, asked, said, usage.total_token_count or asked + said))

    def saver(self, filename: str, visit: Visit) -> Voice:
        """Who saved an artifact that an event of this visit reports."""
        writer = self.writers.pop((visit.voice.visit, f"artifact:{filename}"), _working(visit))
        return on_behalf(writer, visit.voice)

    def read_custom(self, name: str, value: object, visit: Visit) -> None:
        self._record(Custom(_working(visit), well_formed(name), json_safe(value)))

    def read_state(self, delta: Json, visit: Visit, *, failed: bool = False) -> None:
        """`failed` says that the event is an error. ADK copies even its text to the `output_key`."""
        groups: defaultdict[tuple[Voice, Literal["public", "private"] | None], Json] = defaultdict(dict)
        for key, value in delta.items():
            safe = json_safe({key: value})
            if is_conversation_state(key) and redacted(safe) == safe:
                writer = self.writers.pop((visit.voice.visit, key), visit.voice)
                writer = on_behalf(writer, visit.voice)
                is_unsent = (failed or visit.voice.withheld) and key == visit.place.node.output_key
                listed = "private" if is_unsent else self._state_config.listing(key)
                groups[writer, listed] |= safe
        for (writer, listed), values in groups.items():
            self._record(StateChanged(writer, values, listed))

    def read_piece(self, visit: Visit, text: str, thought: bool) -> None:
        self._streaming(visit).add(well_formed(text), thought=thought)

    def start_again(self, visit: Visit) -> None:
        """A model is asked anew, or the run ends well. What an attempt that failed left half said must go."""
        if reply := self._replies.pop(visit, None):
            reply.take_back()
        while self._broken_off:
            self._broken_off.pop().take_back()

    def _streaming(self, visit: Visit) -> Reply:
        if visit not in self._replies:
            self._replies[visit] = Reply(_speaking(visit), self._record, previews=self._previews(visit))
        return self._replies[visit]

    def _read_partial(self, parts: list[types.Part], visit: Visit) -> None:
        reply = self._streaming(visit)
        for part in parts:
            if part.text:
                reply.add(well_formed(part.text), thought=bool(part.thought))
            elif not self._previews(visit):
                continue
            elif part.function_call:
                self.calls.stream(part.function_call, visit, _speaking(visit), reply.message_id)
            elif _is_code(part):
                reply.code_parts += 1
                self._read_code(part, visit, reply)

    def _read_reply(self, event: AdkEvent, parts: list[types.Part], visit: Visit, can_pause: bool) -> None:
        calls = [part.function_call for part in parts if part.function_call]
        code = [part for part in parts if _is_code(part)]
        answer, reason = _text(parts), _finish_reason(event, bool(calls))
        if visit in self._replies and not self._edited:  # ADK's copy of the remote task is never edited.
            answer = well_formed(remote.whole_artifact(event) or answer)
        # A model's reply is closed by its next whole event. Other nodes may send anything between pieces.
        is_aside = visit.voice.kind != "agent" and not (calls or code or answer or _has_answer_part(parts))
        open_reply = None if is_aside else self._replies.pop(visit, None)
        reply = open_reply or Reply(_speaking(visit), self._record)
        if not parts and (event.grounding_metadata or reason == "length") and self._previews(visit):
            answer = reply.answer  # It only says more about the pieces.
        reply.finish(answer, _text(parts, thought=True), reason)
        for part in code[reply.code_parts :]:
            self._read_code(part, visit, reply)
        for made in media.in_reply(event, _speaking(visit)):
            self._record(made)
        self.calls.read(event, visit, _working(visit), reply.message_id, can_pause=can_pause)

        if answer.strip() or calls or code or any(part.inline_data or part.file_data for part in parts):
            self._last_text[visit] = answer
            is_message = visit.voice.kind == "function" and _speaking(visit).visibility == "user"
            self._last_message = answer if is_message else None
            visit.error = None
        elif event.error_code:
            self._fail(event, visit)

    def _read_error(self, event: AdkEvent, parts: list[types.Part], visit: Visit, can_pause: bool) -> None:
        """Its text may be an exception's, or what a filter blocked, so none of it is a reply."""
        if failures.is_exception(event, visit):
            self._fail(event, visit)
            return
        reply = self._replies.pop(visit, None) or Reply(_speaking(visit), self._record)
        reply.take_back()
        self.calls.read(event, visit, _working(visit), reply.message_id, can_pause=can_pause)
        if not event.get_function_calls():  # ADK runs any calls, and asks the model again.
            self._fail(event, visit)

    def _fail(self, event: AdkEvent, visit: Visit) -> None:
        visit.error = failures.of_reply(event, visit, has_spoken=visit.resumed or visit in self._last_text)
        if visit.place.in_tool:
            self.calls.note_failure(visit, text_of(event) or event.error_message or "")

    def _read_code(self, part: types.Part, visit: Visit, reply: Reply) -> None:
        if code := part.executable_code:
            language = code.language.value.lower() if code.language else "python"
            args = {"language": language, "code": code.code}
            self.calls.make(visit, _speaking(visit), _CODE, _CODE, args, reply.message_id)
        elif result := part.code_execution_result:
            failed = result.outcome not in (None, types.Outcome.OUTCOME_OK)
            self.calls.finish(visit, _CODE, {"output": result.output}, "The code failed." if failed else None)

    def _read_results(self, event: AdkEvent, parts: list[types.Part], visit: Visit) -> None:
        call = None
        for part in parts:
            if result := part.function_response:
                call = self.calls.read_result(event, result, visit)
            elif part.text and not part.thought and call and call.failed:
                visit.error = failures.of_tool(visit, call.event.name, part.text)
            elif part.text and not part.thought and not failures.is_error(event):
                # With `skip_summarization`, ADK adds an agent tool's result as text: it is the answer.
                voice, callee = _speaking(visit), call.callee if call else None
                if callee and callee.muted:
                    voice = replace(on_behalf(callee, voice), visit=voice.visit)
                else:
                    voice = replace(voice, source=callee)
                self._say(voice, part.text)

    def _read_output(self, output: object, visit: Visit) -> None:
        if isinstance(output, types.Content):
            output = _text(output.parts or [])
        if visit.place.node.asks and not visit.place.node.schema and isinstance(output, dict):
            output = output.get("result", output)  # With no schema, `finish_task` has just this argument.
        if not isinstance(output, str):
            self._record(DataWritten(visit.voice, new_id(), visit.voice.name, redacted(json_safe(output))))
        elif output not in (self._last_text.get(visit), self._last_message):
            is_same = visit in self._replies and self._replies[visit].answer.strip() == output.strip()
            if _speaking(visit) != visit.voice or (visit.voice.kind == "function" and not is_same):
                self._end_reply(visit)  # A function's output is no closing event for its message.
            reply = self._replies.pop(visit, None) or Reply(visit.voice, self._record)
            reply.finish(well_formed(output))
            visit.error = None

    def _say(self, voice: Voice, text: str) -> None:
        for event in whole_text(voice, new_id(), well_formed(text)):
            self._record(event)

    def _end_reply(self, visit: Visit, outcome: Outcome = "completed") -> None:
        if (reply := self._replies.pop(visit, None)) and outcome == "completed":
            reply.finish_unclosed()
        elif reply:
            reply.break_off()
            self._broken_off.append(reply)
        if visit.parent is None:
            self.start_again(visit)


def _speaking(visit: Visit) -> Voice:
    return (afterwards if visit.ending else speaking)(visit.place, visit.voice)


def _gives_output(visit: Visit) -> bool:
    """An agent's output repeats its reply, but a task agent's is the argument of its `finish_task`."""
    place = visit.place
    is_last_task = place.node.asks and place.closing and place.node.role != "task"
    return place.node.kind in ("function", "custom") or is_last_task


def _working(visit: Visit) -> Voice:
    """A function's messages are for the user, but its calls and files are only if the function is heard."""
    return visit.voice if visit.voice.kind == "function" else _speaking(visit)


def is_prompt(event: AdkEvent) -> bool:
    """Whether a custom agent has written this in the user's or the system's name, for a model to read."""
    return event.author in ("user", "system") and bool(event.content and event.content.role != "model")


def text_of(event: AdkEvent) -> str:
    return _text((event.content.parts or []) if event.content else [])


def _has_answer_part(parts: list[types.Part]) -> bool:
    return any(part.text is not None and not part.thought for part in parts)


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
