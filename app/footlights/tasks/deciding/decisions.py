"""Works out what a request means, given the conversation so far. Clients that resend history do not say."""

import logging
import time
from dataclasses import dataclass
from typing import TypeAlias

from footlights.errors import RequestError
from footlights.events import Input, UserMessage
from footlights.tasks.deciding.answers import Resolution, resolve
from footlights.tasks.deciding.conversation import Conversation
from footlights.turns import Answer, Turn

logger = logging.getLogger("footlights.tasks")

_RESULTS = ("client_tool", "result")


@dataclass(frozen=True)
class Idle:
    """Nothing is new."""

    waiting_for: tuple[Input, ...]


@dataclass(frozen=True)
class Start:
    """A new turn, which ends a waiting task and may first drop earlier turns."""

    message: UserMessage
    rewind_to: int | None = None
    resolutions: tuple[Resolution, ...] = ()


@dataclass(frozen=True)
class Resume:
    """The waiting task takes these answers."""

    resolutions: tuple[Resolution, ...]


@dataclass(frozen=True)
class Retry:
    """A new task goes on from where the last one failed."""


@dataclass(frozen=True)
class Update:
    """A new task gives long-running tools' callers a result for which no task is waiting."""

    resolutions: tuple[Resolution, ...]


Action: TypeAlias = Start | Resume | Retry | Update
Decision: TypeAlias = Idle | Action


def decide(past: Conversation, turn: Turn, *, may_interrupt: bool) -> Decision:
    """Raises `RequestError` to refuse, which changes nothing."""
    if turn.retry:
        return _retry(past, turn.task_id)
    message = turn.message
    rewind_to = past.positions.get(message.id) if message else None
    waiting = [wanted for wanted in past.waiting_for if not _expired(wanted)]
    resolutions = () if turn.only_results else _resolutions(past, waiting, turn)
    if not resolutions and (late := _late_results(past, waiting, turn)):
        return Update(late)
    # A tool that wants no follow-up has its result sent with the user's next message.
    moves_on = message and rewind_to is None and all(_needs_no_run(each) for each in resolutions)
    if resolutions and not moves_on:
        return Resume(resolutions)
    is_repeat = rewind_to and (turn.once or any(not answer.implicit for answer in turn.answers))
    if message is None or is_repeat:
        return Idle(tuple(waiting))
    settled = {each.input.id for each in resolutions}
    blocking = [each for each in waiting if each.kind != "client_tool" and each.id not in settled]
    if blocking and turn.must_answer and rewind_to is None and not may_interrupt:
        raise RequestError(409, "input_pending", f"Answer or cancel this first: {blocking[0].prompt}")
    return Start(message, rewind_to, resolutions)


def _needs_no_run(resolution: Resolution) -> bool:
    return resolution.input.kind == "client_tool" or resolution.answer.cancelled or resolution.ends_task


def _expired(wanted: Input) -> bool:
    return wanted.expires_at is not None and wanted.expires_at <= time.time() * 1000


def _retry(past: Conversation, task_id: str | None) -> Retry:
    if past.task is None or past.task.id != task_id:
        raise RequestError(409, "not_retryable", "Only a conversation's latest task can be retried.")
    if past.task.status != "failed":
        raise RequestError(409, "not_retryable", f"The task has not failed. It is {past.task.status}.")
    if past.task.results:
        raise RequestError(409, "not_retryable", "The task began with a tool's result. Send that again.")
    return Retry()


def _takes_late_results(past: Conversation, wanted: Input) -> bool:
    timed_out = _expired(wanted) and wanted.id not in past.answered
    return wanted.kind == "result" and not (timed_out or wanted.id in past.settled)


def _late_results(past: Conversation, waiting: list[Input], turn: Turn) -> tuple[Resolution, ...]:
    """A long-running tool may report many times, and also after the conversation has moved on."""
    latest: dict[str, Resolution] = {}
    open_ids = {wanted.id for wanted in waiting}
    for answer in sorted(turn.answers, key=lambda answer: not answer.implicit):
        wanted = past.inputs.get(answer.to)
        is_ours = wanted and turn.task_id in (None, past.asked_by[wanted.id]) and wanted.id not in open_ids
        # The gateway's own note that a call was closed comes back in every history.
        is_echo = answer.message_id == f"{answer.to}-result"
        if wanted and is_ours and _takes_late_results(past, wanted) and not (answer.cancelled or is_echo):
            latest[wanted.id] = resolve(wanted, answer)
    late = tuple(each for each in latest.values() if not _is_repeat(past, each))
    # One that is in a history comes again with the next request, and so can wait.
    if late and waiting and not (turn.message and all(each.answer.implicit for each in late)):
        raise RequestError(409, "input_pending", f"Answer or cancel this first: {waiting[0].prompt}")
    return () if waiting else late


def _is_repeat(past: Conversation, resolution: Resolution) -> bool:
    wanted, answer, task = resolution.input, resolution.answer, past.task
    sent = past.results[wanted.id]
    if answer.implicit:
        # CopilotKit copies an answer into a tool's message as JSON, so it may be encoded once more.
        return resolution.value in sent or resolve(wanted, Answer(answer.to, resolution.value)).value in sent
    has_failed = task is not None and task.status == "failed" and wanted.id in task.results
    return resolution.value in sent[-1:] and not has_failed


def _resolutions(past: Conversation, waiting: list[Input], turn: Turn) -> tuple[Resolution, ...]:
    found: dict[str, Resolution] = {}
    faults: list[RequestError] = []
    recognised, open_ids = False, {wanted.id for wanted in waiting}
    for answer in sorted(turn.answers, key=lambda answer: answer.implicit):
        wanted = past.inputs.get(answer.to)
        # A tool's message for a call that needs approval is no approval. One under the input's own id is.
        if answer.implicit and not (wanted and (wanted.kind in _RESULTS or answer.to == wanted.id)):
            continue
        if wanted is None or turn.task_id not in (None, past.asked_by[wanted.id]):
            faults.append(RequestError(404, "input_not_found", f"There is no input {answer.to[:80]!r}."))
        elif wanted.id in past.answered or wanted.id in found:
            recognised |= not answer.implicit
        elif wanted.id in open_ids:
            found[wanted.id] = resolve(wanted, answer)
        elif _takes_late_results(past, wanted) and not answer.cancelled:
            recognised = True
        elif not (turn.message and (answer.implicit or answer.cancelled)):
            why = "has expired" if _expired(wanted) else "was closed when the conversation moved on"
            faults.append(
                RequestError(409, "input_closed", f"That request {why}, so the answer was not used.")
            )
    if faults and not found and not recognised:
        raise faults[0]
    for fault in faults:
        logger.warning("Skipped an answer: %s", fault.detail)
    return tuple(found.values())
