"""Brings ADK's session into line with the log before a run."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from google.adk.events import Event as AdkEvent
from google.adk.events import EventActions
from google.adk.runners import Runner
from google.adk.sessions import Session
from google.genai import types

from footlights.adk import pauses
from footlights.adk.sessions import ERASED, drop_erased
from footlights.errors import TaskError
from footlights.events import Attachment, Input, Recalled, StateSet


def content_of(role: str, parts: Iterable[str | Attachment]) -> types.Content:
    return types.Content(role=role, parts=[_part(part) for part in parts])


def _part(part: str | Attachment) -> types.Part:
    if isinstance(part, str):
        return types.Part(text=part)
    if part.url:
        return types.Part.from_uri(file_uri=part.url, mime_type=part.mime_type)
    return types.Part.from_bytes(data=base64.b64decode(part.data or ""), mime_type=part.mime_type)


class History:
    """One context's session. Changes that belong to no turn get an invocation id of their own."""

    def __init__(self, runner: Runner, session: Session) -> None:
        self.session = session
        self._runner = runner

    async def rewind(self, invocation_ids: Sequence[str]) -> None:
        """Drop all from the first of these invocations on."""
        known = {event.invocation_id for event in self.session.events}
        if first := next((each for each in invocation_ids if each in known), None):
            await self._runner.rewind_async(
                user_id=self.session.user_id, session_id=self.session.id, rewind_before_invocation_id=first
            )
            drop_erased(self.session.state, self.session.events[-1])

    async def recall(self, message: Recalled, invocation_id: str, author: str | None = None) -> None:
        """Add a message that ADK did not see being made."""
        content = content_of("model" if message.role == "assistant" else "user", message.parts)
        assert content.parts is not None
        if message.role == "tool":
            calls = (call for event in reversed(self.session.events) for call in event.get_function_calls())
            call = next((call for call in calls if call.id == message.answers), None)
            if call is None:
                return
            result = {"result": _parsed("".join(part.text or "" for part in content.parts))}
            content.parts = [
                types.Part(
                    function_response=types.FunctionResponse(id=call.id, name=call.name, response=result)
                )
            ]
        for past in message.calls:
            content.parts.append(
                types.Part(function_call=types.FunctionCall(id=past.id, name=past.name, args=past.args))
            )
        author = "user" if message.role == "user" else author or self._runner.agent.name
        await self._append(AdkEvent(invocation_id=invocation_id, author=author, content=content))

    async def bookmark(self, invocation_id: str) -> None:
        """Give a rewind somewhere to stop, if the next turn may go on with a `task` agent's invocation."""
        if any(event.isolation_scope for event in self.session.events):
            await self._append(AdkEvent(invocation_id=invocation_id, author="user"))

    def has(self, invocation_id: str) -> bool:
        return any(event.invocation_id == invocation_id for event in reversed(self.session.events))

    async def set_state(self, change: StateSet, invocation_id: str) -> None:
        event = AdkEvent(
            invocation_id=invocation_id,
            author="user",
            actions=EventActions(state_delta=change.values | dict.fromkeys(change.removed)),
            custom_metadata={ERASED: list(change.removed)} if change.removed else None,
        )
        await self._append(event)
        drop_erased(self.session.state, event)

    async def answer(
        self, answers: Mapping[str, Any], inputs: Iterable[Input], *, go_on: bool
    ) -> types.Content | None:
        """Store answers, a message for each branch. With `go_on`, the last is returned to resume with.

        ADK can drop a tool or start the next step early if it is given them singly, or all in one.
        It keeps a message with an approval or a sign-in from the model, so results go before, in their own.
        """
        by_id = {event.id: event for event in self.session.events}
        groups: dict[tuple[bool, str | None], AdkEvent] = {}
        for wanted in inputs:
            event_id, call_id = wanted.ref
            asked = by_id.get(event_id)
            request = (
                next((call for call in asked.get_function_calls() if call.id == call_id), None)
                if asked
                else None
            )
            if asked is None or request is None:
                raise TaskError(
                    "session_lost", "This request can no longer be answered.", "ADK's session lacks it."
                )
            blank = types.Content(role="user", parts=[])
            scope = {"branch": asked.branch, "isolation_scope": asked.isolation_scope}
            reply = groups.setdefault(
                (request.name in pauses.UNSEEN, asked.branch),
                AdkEvent(invocation_id=asked.invocation_id, author="user", content=blank, **scope),
            )
            assert reply.content is not None
            assert reply.content.parts is not None
            reply.content.parts.append(pauses.response(wanted, answers[wanted.id], request))
        replies = [groups[key] for key in sorted(groups, key=lambda key: key[0])]
        last = replies.pop().content if go_on else None
        for reply in replies:
            await self._append(reply)
        return last

    async def mark_unfinished(self, invocation_id: str, node_paths: Iterable[str]) -> None:
        """ADK takes a node that was cut off between two events for finished, unless its last is an error."""
        for path in node_paths:
            event = AdkEvent(
                invocation_id=invocation_id, author=self._runner.agent.name, error_code="INTERRUPTED"
            )
            event.node_info.path = path
            await self._append(event)

    async def _append(self, event: AdkEvent) -> None:
        await self._runner.session_service.append_event(self.session, event)


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text
