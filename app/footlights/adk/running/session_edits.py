"""The changes that bring ADK's session into line with the log before a run.

A change that belongs to no turn has an invocation id of its own, so that a rewind can stop at it.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any, TypeAlias, assert_never

from google.adk.agents import BaseAgent, RunConfig
from google.adk.events import Event as AdkEvent
from google.adk.events import EventActions
from google.adk.runners import Runner
from google.adk.sessions import Session
from google.genai import types

from footlights.adk.reading import pauses
from footlights.adk.running.contents import content_of, result_files
from footlights.adk.running.recent_events import are_enough, recent
from footlights.adk.running.refusals import Withheld
from footlights.adk.running.resuming import reopen
from footlights.adk.services.parsed import ERASED, drop_erased
from footlights.errors import TaskError
from footlights.events import Attachment, Input, Json, Recalled, RefusalCause, StateSet, UserMessage


@dataclass(frozen=True)
class Rewind:
    """Drops all from the first of these invocations on."""

    invocation_ids: Sequence[str]


@dataclass(frozen=True)
class AddMessage:
    """Adds a message that ADK did not see being made."""

    message: Recalled
    invocation_id: str
    author: str | None = None
    once: bool = False
    """An earlier turn may have added it already."""


@dataclass(frozen=True)
class SetState:
    """Writes state from outside the pipeline."""

    change: StateSet
    invocation_id: str


@dataclass(frozen=True)
class Bookmark:
    """Gives a rewind somewhere to stop, in case the next turn goes on with a `task` agent's invocation."""

    invocation_id: str


@dataclass(frozen=True)
class AddAnswers:
    """Adds the answers to some inputs. `answers` has them by the input's id."""

    answers: Mapping[str, Any]
    inputs: Sequence[Input]
    files: Mapping[str, Sequence[Attachment]] = field(default_factory=dict)
    """The files in the client's tool results, by call id."""
    late: bool = False
    """They are further results of long-running tools, for which no task is waiting."""

    @property
    def declined_calls(self) -> list[str | None]:
        approvals = (each for each in self.inputs if each.kind == "approval")
        return [each.call_id for each in approvals if not self.answers[each.id]["approved"]]


@dataclass(frozen=True)
class Rerun:
    """Goes on with an invocation that failed or was cut, or sends its message again if ADK never began it."""

    invocation_id: str | None
    unfinished: Sequence[str]
    """ADK's paths for the nodes that were cut off."""
    message: UserMessage
    answers: AddAnswers | None = None
    """Those that the run began with, if it had been waiting."""
    notes: Json = field(default_factory=dict)
    read: Collection[str] = ()
    """The ids of ADK's events that have reached the log."""
    after: str | None = None
    """The id of the session's last event before the task began."""


Edit: TypeAlias = Rewind | AddMessage | SetState | Bookmark | AddAnswers


class OpenSession:
    """One context's session, read once for a run."""

    def __init__(self, runner: Runner, session: Session, run_config: RunConfig) -> None:
        self.adk = session
        self.run_config = run_config
        self.as_left: list[AdkEvent] = []
        """For a `Rerun`: the events that are stored, without the changes that are made for it in memory."""
        self.withheld = Withheld([], {})
        self.restored: dict[str, tuple[int | None, int]] = {}
        """For each artifact that a rewind put back: the version that it copied, if any, and the copy."""
        self._runner = runner
        self._added_calls: dict[str | None, types.FunctionCall] = {}
        """By id. A history brings a result only together with its call."""
        self._refusals: Mapping[str, RefusalCause] = {}
        self._limits = run_config.get_session_config
        self._is_whole = self._limits is None

    def add_metadata(self, given: Mapping[str, Any]) -> None:
        if given:
            merged = {**given, **(self.run_config.custom_metadata or {})}
            self.run_config = self.run_config.model_copy(update={"custom_metadata": merged})

    def withhold(self, refusals: Mapping[str, RefusalCause]) -> None:
        """Keep from this run's models what made these earlier invocations fail."""
        self._refusals = refusals
        self.withheld = Withheld(self.adk.events, refusals)

    async def apply(self, edit: Edit) -> None:
        if not isinstance(edit, SetState | Bookmark):
            await self._read_whole()
        match edit:
            case Rewind(invocation_ids):
                await self._rewind(invocation_ids)
            case AddMessage(once=once):
                if not (once and self._has(edit.invocation_id)):
                    await self._add_message(edit)
            case SetState():
                await self._set_state(edit)
            case Bookmark(invocation_id):
                if any(event.isolation_scope for event in self.adk.events):
                    await self._append(AdkEvent(invocation_id=invocation_id, author="user"))
            case AddAnswers():
                await self._append(*self._replies(edit))
            case _:
                assert_never(edit)

    async def begin(self, first: UserMessage | AddAnswers | Rerun) -> tuple[types.Content | None, str | None]:
        """Gives the new message and the invocation id to call the runner with."""
        if not isinstance(first, UserMessage):
            await self._read_whole()
        if isinstance(first, AddAnswers):
            if first.late:
                self._check_reachable(first.inputs)
            *earlier, last = self._replies(first)
            await self._append(*earlier)
            return last.content, None
        if isinstance(first, Rerun):
            return await self._rerun(first)
        return content_of("user", first.parts), None

    async def _rerun(self, rerun: Rerun) -> tuple[types.Content | None, str | None]:
        self.as_left = list(self.adk.events)
        since = takewhile(lambda event: event.id != rerun.after, reversed(self.adk.events))
        own = [event for event in since if event.invocation_id == rerun.invocation_id][::-1]
        if not (own and rerun.invocation_id):
            return content_of("user", rerun.message.parts), None
        reopen(self.adk.events, own, rerun.unfinished, self._runner.agent)
        given = {
            result.id for event in own if event.author == "user" for result in event.get_function_responses()
        }
        if rerun.answers and (due := [each for each in rerun.answers.inputs if each.ref[1] not in given]):
            if any(each.kind == "sign_in" for each in due):
                raise TaskError("worker_lost", "The server was interrupted. Please sign in again.")
            return await self.begin(replace(rerun.answers, inputs=due))
        return None, rerun.invocation_id

    async def keep_recent(self, first: UserMessage | AddAnswers | Rerun) -> None:
        """Leave the run only the events that `get_session_config` asks for. Call this after every edit."""
        if self._limits is None:
            return
        if not are_enough(self.adk.events, self._limits):
            await self._read_whole()
        resumed = first.invocation_id if isinstance(first, Rerun) else None
        if isinstance(first, AddAnswers):
            asked = {wanted.ref[0] for wanted in first.inputs}
            resumed = next((event.invocation_id for event in self.adk.events if event.id in asked), None)
        self.adk.events[:] = recent(self.adk.events, self._limits, resumed)
        self._is_whole = False

    async def _read_whole(self) -> None:
        """A rewind works out the earlier state from the events, and other edits look for one of any age."""
        if not self._is_whole:
            key = {"app_name": self.adk.app_name, "user_id": self.adk.user_id, "session_id": self.adk.id}
            if whole := await self._runner.session_service.get_session(**key, config=None):
                self.adk.events[:] = whole.events
                self.withhold(self._refusals)
            self._is_whole = True

    async def _rewind(self, invocation_ids: Sequence[str]) -> None:
        known = {event.invocation_id for event in self.adk.events}
        if first := next((each for each in invocation_ids if each in known), None):
            await self._runner.rewind_async(
                user_id=self.adk.user_id, session_id=self.adk.id, rewind_before_invocation_id=first
            )
            drop_erased(self.adk.state, self.adk.events[-1])
            kept = takewhile(lambda event: event.invocation_id != first, self.adk.events)
            before = {name: at for event in kept for name, at in event.actions.artifact_delta.items()}
            copies = self.adk.events[-1].actions.artifact_delta
            self.restored = {name: (before.get(name), version) for name, version in copies.items()}

    async def _add_message(self, edit: AddMessage) -> None:
        message = edit.message
        content = content_of("model" if message.role == "assistant" else "user", message.parts)
        parts = content.parts or []
        if message.role == "tool":
            call = self._added_calls.get(message.answers)
            if call is None:
                return
            result = {"result": _parsed("".join(part.text or "" for part in parts))}
            response = types.FunctionResponse(id=call.id, name=call.name, response=result)
            response.parts = result_files(message.parts)
            parts = [types.Part(function_response=response)]
        made = [types.FunctionCall(id=past.id, name=past.name, args=past.args) for past in message.calls]
        self._added_calls |= {call.id: call for call in reversed(made)}
        content.parts = [*parts, *(types.Part(function_call=each) for each in made)]
        author = "user" if message.role == "user" else edit.author or self._runner.agent.name
        await self._append(AdkEvent(invocation_id=edit.invocation_id, author=author, content=content))

    async def _set_state(self, edit: SetState) -> None:
        change = edit.change
        event = AdkEvent(
            invocation_id=edit.invocation_id,
            author="user",
            actions=EventActions(state_delta=change.values | dict.fromkeys(change.removed)),
            custom_metadata={ERASED: list(change.removed)} if change.removed else None,
        )
        await self._append(event)
        drop_erased(self.adk.state, event)

    def _replies(self, edit: AddAnswers) -> list[AdkEvent]:
        """The answers as messages, one for each branch.

        ADK can drop a tool or start the next step early if it is given them singly, or all in one.
        It keeps a message with an approval or a sign-in from the model, so results go before, in their own.
        """
        wanted_events = {wanted.ref[0] for wanted in edit.inputs}
        by_id = {event.id: event for event in self.adk.events if event.id in wanted_events}
        requests = {
            (event.id, call.id): call
            for event in by_id.values()
            for call in reversed(event.get_function_calls())
        }
        groups: dict[tuple[bool, str | None], tuple[AdkEvent, list[types.Part]]] = {}
        for wanted in edit.inputs:
            event_id, call_id = wanted.ref
            asked, request = by_id.get(event_id), requests.get((event_id, call_id))
            if asked is None or request is None:
                raise TaskError(
                    "session_lost", "This request can no longer be answered.", "ADK's session lacks it."
                )
            _, parts = groups.setdefault((request.name in pauses.UNSEEN, asked.branch), (asked, []))
            parts.append(pauses.response(wanted, edit.answers[wanted.id], request))
            if result := parts[-1].function_response:
                result.parts = result_files(edit.files.get(wanted.call_id or "", ()))
        return [
            AdkEvent(
                invocation_id=asked.invocation_id,
                author="user",
                content=types.Content(role="user", parts=parts),
                branch=asked.branch,
                isolation_scope=asked.isolation_scope,
            )
            for asked, parts in (groups[key] for key in sorted(groups, key=lambda key: key[0]))
        ]

    def _check_reachable(self, inputs: Sequence[Input]) -> None:
        """ADK finds the caller among sub-agents. Failing that it does nothing, or runs every step again."""
        root, asked = self._runner.agent, {wanted.ref[0] for wanted in inputs}
        for author in {event.author for event in self.adk.events if event.id in asked}:
            if not (isinstance(root, BaseAgent) and root.find_agent(author)):
                raise TaskError(
                    "cannot_resume",
                    "The step that called this tool is over, and cannot take another result.",
                    f"ADK gives a later result only to the root or a sub-agent, and {author} is neither.",
                )

    def _has(self, invocation_id: str) -> bool:
        return any(event.invocation_id == invocation_id for event in reversed(self.adk.events))

    async def _append(self, *events: AdkEvent) -> None:
        for event in events:
            await self._runner.session_service.append_event(self.adk, event)


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text
