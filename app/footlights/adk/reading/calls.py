"""Follows tool calls from their first streamed argument to their result, or to the pause that they cause."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from google.adk.events import Event as AdkEvent
from google.genai import types

from footlights.adk.reading import failures, pauses
from footlights.adk.reading.arguments import ArgumentText
from footlights.adk.reading.call_facts import CallFacts
from footlights.blocking.large import is_large
from footlights.blocking.threads import in_thread
from footlights.events import (
    ArgsDelta,
    Input,
    InputRequested,
    Json,
    ToolCalled,
    ToolPending,
    ToolReturned,
    Voice,
)
from footlights.text import json_safe, keyword, redacted, well_formed
from footlights.topology.inference.messages import speaking
from footlights.turns import new_id
from footlights.visits.tracker import Visit, Visits

_PLUMBING = {"transfer_to_agent", "set_model_response"}


@dataclass
class OpenCall:
    """A call that has no result yet."""

    event: ToolCalled
    callee: Voice | None = None
    exposed: bool = False
    declined: bool = False
    failed: bool = False
    awaited: Input | None = None
    """Its own pause, if it is long-running."""


@dataclass
class _Streamed:
    """A call whose arguments are still arriving in pieces."""

    adk_id: str | None
    name: str
    id: str = field(default_factory=new_id)
    """Ours: a model may give one id to many calls, or several to one."""
    text: ArgumentText = field(default_factory=ArgumentText)


class Calls:
    """The tool calls of one run, and the inputs that they ask for."""

    def __init__(self, visits: Visits) -> None:
        self.client_tools: dict[Visit, dict[str, str]] = {}
        """The client's name for each of its tools, by the model's."""
        self.facts = CallFacts()
        self.askers: list[Visit] = []
        self._visits = visits
        self._record = visits.record
        self._open: dict[tuple[int, str], OpenCall] = {}
        self._streamed: dict[Visit, list[_Streamed]] = {}
        self._inputs: dict[str, Input] = {}
        self._failures: set[tuple[int, str]] = set()
        self._prepared: list[tuple[object, Json]] = []
        """Each large result in the event that is about to be read, and what is shown of it."""

    def reopen(self, calls: Iterable[ToolCalled], declined: Iterable[str | None]) -> None:
        """Take up the calls that an earlier run left waiting."""
        for event in calls:
            self._open[event.voice.visit, event.ref] = OpenCall(
                event, None, event.again, event.call_id in declined
            )

    def find(self, visit: Visit, adk_id: str | None) -> OpenCall | None:
        return self._open.get((visit.voice.visit, adk_id or ""))

    def request_inputs(self) -> None:
        """Announce the pauses. This waits for the end of the run, since no answer could be taken earlier."""
        calls = {call.event.call_id: call for call in self._open.values()}
        for each in self._inputs.values():
            call = calls.get(each.call_id or "")
            if call and not (call.exposed or call.event.for_client):
                call.exposed = True
                self._record(replace(call.event, again=True))
            self._record(InputRequested(each))

    def stream(self, piece: types.FunctionCall, visit: Visit, voice: Voice, message_id: str) -> None:
        streams = self._streamed.setdefault(visit, [])
        known = next((each for each in streams if piece.id and each.adk_id == piece.id), None)
        current = known or (streams[-1] if streams and not piece.name else None)
        if current is None and piece.name:
            streams.append(current := _Streamed(piece.id, well_formed(piece.name)))
        delta = "".join(map(current.text.add, piece.partial_args or [])) if current else ""
        if current and delta and not _is_plumbing(current.name, visit):
            theirs = self.client_tools.get(visit, {}).get(current.name)
            self._record(
                ArgsDelta(voice, current.id, theirs or current.name, message_id, delta, bool(theirs))
            )

    def read(self, event: AdkEvent, visit: Visit, voice: Voice, message_id: str, *, can_pause: bool) -> None:
        streams = self._streamed.pop(visit, [])
        self.facts.note_reply(event)
        for call in event.get_function_calls():
            name, adk_id = well_formed(call.name or ""), call.id or ""
            if name in pauses.REQUESTS:
                if can_pause:
                    self._ask(
                        visit, pauses.of_request(event, call, voice, lambda ref: self._called(visit, ref))
                    )
            elif not _is_plumbing(name, visit):
                waits = can_pause and adk_id in (event.long_running_tool_ids or ())
                own_id = _take(streams, call)
                made = self.make(
                    visit, voice, adk_id, name, call.args or {}, message_id, own_id, long_running=waits
                )
                if waits:
                    made.awaited = self._ask(visit, pauses.of_long_call(event, made.event))

    def make_again(self, reply: AdkEvent, calls: Iterable[types.FunctionCall], visit: Visit) -> None:
        """Announce the calls that a failed task closed, and that its retry now makes."""
        self.facts.note_reply(reply)
        voice, message_id = speaking(visit.place, visit.voice), new_id()
        for call in calls:
            name = well_formed(call.name or "")
            if not (self.find(visit, call.id) or _is_plumbing(name, visit) or name in pauses.REQUESTS):
                waits = call.id in (reply.long_running_tool_ids or ())
                made = self.make(
                    visit, voice, call.id or "", name, call.args or {}, message_id, long_running=waits
                )
                if waits:
                    made.awaited = self._ask(visit, pauses.of_long_call(reply, made.event))

    def make(
        self,
        visit: Visit,
        voice: Voice,
        adk_id: str,
        name: str,
        args: Json,
        message_id: str,
        own_id: str = "",
        *,
        long_running: bool = False,
    ) -> OpenCall:
        theirs = self.client_tools.get(visit, {})
        for_client, name = name in theirs, theirs.get(name, name)
        event = ToolCalled(voice, own_id or new_id(), name, json_safe(args), message_id, adk_id, for_client)
        event = self.facts.of_call(replace(event, long_running=long_running), visit)
        behind = visit.place.children.get(name)
        call = self._open[visit.voice.visit, adk_id] = OpenCall(
            event, behind.most_hidden_voice if behind else None
        )
        self._record(event)
        return call

    async def prepare_results(self, event: AdkEvent) -> None:
        """Do in a thread the slow part of reading an event's large results."""
        large = [each.response for each in event.get_function_responses() if is_large(each.response)]
        self._prepared = [(result, await in_thread(_fit_to_show, result)) for result in large]

    def read_result(self, event: AdkEvent, result: types.FunctionResponse, visit: Visit) -> OpenCall | None:
        call = self.find(visit, result.id)
        asked = {*event.actions.requested_tool_confirmations, *event.actions.requested_auth_configs}
        if call and call.awaited:
            if result.id in asked:  # It must be allowed before it can begin.
                del self._inputs[call.awaited.id]
                call.awaited = None
            else:
                made, interim = call.event, self._shown(result.response)
                self._inputs[call.awaited.id] = replace(call.awaited, interim=interim)
                self._record(ToolPending(made.voice, made.call_id, made.name, interim, call.callee))
        elif result.id not in asked:
            return self.finish(visit, result.id or "", result.response, exits=bool(event.actions.escalate))
        return None

    def note_failure(self, visit: Visit, text: str) -> None:
        """An agent inside a tool has failed. ADK gives its caller the error's text as an ordinary result."""
        while visit.parent:
            visit = visit.parent
            self._failures.add((visit.voice.visit, text.strip()))

    def finish(
        self, visit: Visit, adk_id: str, result: Any, error: str | None = None, *, exits: bool = False
    ) -> OpenCall | None:
        if call := self._open.pop((visit.voice.visit, adk_id), None):
            made, error = call.event, "The user declined." if call.declined else error
            value, detail = self._shown(result), None
            if not error and self.is_failure(call, value):
                call.failed, value, detail = True, None, value
            if not error and (call.failed or failures.reports_failure(value)):
                error = "The tool failed."
            self._record(
                ToolReturned(
                    made.voice,
                    made.call_id,
                    made.name,
                    value,
                    error,
                    call.callee,
                    call.exposed,
                    call.declined,
                    exits=exits,
                    duration=self.facts.duration(made),
                    retries=self.facts.retries(made, result, error),
                    detail=detail,
                    review=not error and self._visits.plan.config.confirms(made.name),
                )
            )
        return call

    def _shown(self, result: object) -> Any:
        if self._prepared and self._prepared[0][0] is result:
            return self._prepared.pop(0)[1]
        return _fit_to_show(result)

    def is_failure(self, call: OpenCall, result: Any) -> bool:
        if call.callee and isinstance(result, dict):
            text = str(result.get("result")).strip()
            if (call.event.voice.visit, text) in self._failures:
                return True
        return failures.is_failure(result, of_agent=call.callee is not None)

    def _called(self, visit: Visit, adk_id: str | None) -> ToolCalled | None:
        call = self.find(visit, adk_id)
        return call.event if call else None

    def _ask(self, visit: Visit, wanted: Input) -> Input:
        if visit.place.marks.require_user or _asks_for_user(wanted.details.get("payload")):
            wanted = replace(wanted, require_user=True)
        self._inputs[wanted.id] = wanted
        self._visits.pause(visit)
        self.askers.append(visit)
        return wanted


def _asks_for_user(payload: object) -> bool:
    """Whether a question's payload has `require_user`, spelt in any way. Any doubt means that it does."""
    fields = payload.items() if isinstance(payload, dict) else ()
    said = [value for key, value in fields if keyword(key).replace("_", "") == "requireuser"]
    return any(keyword(str(value)) not in ("false", "none", "no", "0") for value in said)


def _fit_to_show(result: object) -> Any:
    return redacted(json_safe(result))


def _is_plumbing(name: str, visit: Visit) -> bool:
    """Like a transfer, a call to a task agent hands the conversation over. `finish_task` hands it back."""
    called = visit.place.children.get(name)
    is_handover = (called and called.node.asks) or (name == "finish_task" and visit.place.node.asks)
    return name in _PLUMBING or bool(is_handover)


def _take(streams: list[_Streamed], call: types.FunctionCall) -> str:
    """The id under which a call's arguments were streamed, if they were."""
    same_name = [each for each in streams if each.name == call.name]
    found = next((each for each in same_name if each.adk_id == call.id), same_name[0] if same_name else None)
    if found:
        streams.remove(found)
    return found.id if found else ""
