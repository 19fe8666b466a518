"""Brings a custom agent back to where a child of it paused or failed.

A generator cannot be stored, so the agent's code runs again from its start. Each child that had finished
gives its last event again without running, and state goes through the values that it had the first time.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from google.adk.agents import InvocationContext
from google.adk.events import Event as AdkEvent
from google.genai import types
from pydantic import BaseModel

from footlights.adk.reading.pauses import cannot_resume
from footlights.adk.running.watcher import current_visit
from footlights.errors import TaskError
from footlights.text import json_safe
from footlights.visits.tracker import Visit

_NOTE = "footlights_progress"


class Effects(BaseModel):
    """What a child's run gave the custom agent."""

    content: types.Content | None = None
    state_delta: dict[str, Any] = {}
    escalate: bool = False


class Progress(BaseModel):
    """How far a custom agent came. It is kept in ADK's session, and names each child's run by its key."""

    visit: int
    finished: dict[str, Effects] = {}
    unfinished: list[str] = []
    stopped_at: list[str] = []
    checkpointed: list[str] = []
    """These keep their own place in ADK's way, and so pass over their finished children themselves."""
    state_before: dict[str, Any] = {}
    """The first value of each key that has changed since the custom agent began, if it had one."""
    changed: list[str] = []
    ended_visits: list[int] = []

    @classmethod
    def read(cls, invocation: InvocationContext, visit: Visit) -> "Progress | None":
        current = current_visit(invocation)
        code = current.watcher.code if current else None
        if code and (kept := code.notes.get(name := _note_name(invocation, visit))):
            return cls.model_validate(
                kept | {"finished": {key: code.notes[name + key] for key in kept["finished"]}}
            )
        for event in reversed(invocation.session.events if visit.resumed else []):
            note = (event.custom_metadata or {}).get(_NOTE)
            if note and (event.invocation_id, note["visit"]) == (invocation.invocation_id, visit.voice.visit):
                return cls.model_validate(note)
        return None

    def as_event(self, invocation: InvocationContext, author: str) -> AdkEvent:
        return AdkEvent(
            invocation_id=invocation.invocation_id,
            author=author,
            branch=invocation.branch,
            custom_metadata={_NOTE: self.model_dump(mode="json", exclude_none=True)},
        )


@dataclass(eq=False)
class ChildRun:
    """One run of an agent under a custom agent, or of that agent itself."""

    replay: "Replay"
    key: str
    """Such as `/review@0/critic@1`, for the critic's second run in the first of `review`."""
    name: str
    invocation: InvocationContext
    parent: "ChildRun | None" = None
    effects: Effects = field(default_factory=Effects)
    passed_on: bool = False
    """The custom agent has yielded some of its content."""
    ended: bool = False
    failed: bool = False
    begun: Counter[str] = field(default_factory=Counter)

    @property
    def visit(self) -> Visit | None:
        """A composite that is only replayed has none."""
        current = current_visit(self.invocation)
        return current.visit if current else None

    @property
    def waiting(self) -> bool:
        return bool(self.visit and self.visit.waiting)

    def lineage(self) -> Iterator["ChildRun"]:
        run: ChildRun | None = self
        while run:
            yield run
            run = run.parent


class Replay:
    """Notes the progress of one run of a custom agent, and plays back that of the run before."""

    def __init__(self, name: str, invocation: InvocationContext, visit: Visit) -> None:
        self.root = ChildRun(self, "", name, invocation)
        self.runs: list[ChildRun] = []
        self._past = Progress.read(invocation, visit) or Progress(visit=visit.voice.visit)
        self._checkpointed = set(self._past.checkpointed)
        self._changed = set(self._past.changed)
        self._ahead = set(self._past.stopped_at or list(self._past.finished)[-1:])
        self._replayed: list[types.Content] = []
        self._state = invocation.session.state
        self._latest = dict(self._state)
        self._catching_up = bool(self._ahead) and "" not in self._checkpointed
        if self._catching_up:
            self._set_state(self._past.state_before)
        self._first = dict(self._state)
        self._visit = visit
        self._kept: set[str] = set()
        current = current_visit(invocation)
        assert current is not None
        self._watcher = current.watcher
        for number in self._past.ended_visits:
            if past := self._watcher.visits.past.get(number):
                self._watcher.visits.end_past(past)

    def begin(self, parent: ChildRun, name: str, invocation: InvocationContext) -> ChildRun:
        while True:
            key = f"{parent.key}/{name}@{parent.begun[name]}"
            parent.begun[name] += 1
            if not (key in self._past.finished and parent.key in self._past.checkpointed):
                break
        run = ChildRun(self, key, name, invocation, parent)
        if key in self._past.finished:
            if key in self._ahead:  # It had come past its last child.
                self._ahead.remove(key)
                self.catch_up()
            return run
        if parent.visit is None or (self._catching_up and key not in self._past.unfinished):
            raise self._strayed()
        if key in self._ahead:
            self._ahead.remove(key)
            self.catch_up()
        self.runs.append(run)
        self.keep()
        return run

    def keep(self) -> None:
        """Save the progress so far, for a process that may have to go on with it."""
        code, running = self._watcher.code, [run for run in self.runs if not run.ended]
        is_ours = self.root.invocation.invocation_id == self._watcher.invocation_id
        if code and is_ours and self.runs and not self._catching_up:
            stopped_at = [run for run in running if not any(other.parent is run for other in running)]
            progress, name = self.progress(stopped_at), _note_name(self.root.invocation, self._visit)
            # Each child has a note of its own, or a long loop would write all its replies at every step.
            for key in progress.finished.keys() - self._kept:
                code.task.keep(name + key, progress.finished[key].model_dump(mode="json", exclude_none=True))
                self._kept.add(key)
            rest = progress.model_dump(mode="json", exclude={"finished"})
            code.task.keep(name, rest | {"finished": list(progress.finished)})

    def is_finished(self, run: ChildRun) -> bool:
        return run.key in self._past.finished

    def play(self, run: ChildRun) -> Effects:
        """What a finished run gave. The event that brings it is for the custom agent's eyes only."""
        effects = self._past.finished[run.key].model_copy(deep=True)
        effects.content = effects.content or types.Content(role="model", parts=[types.Part(text="")])
        self._replayed.append(effects.content)
        return effects

    def is_new(self, event: AdkEvent) -> bool:
        """Take note of an event that the custom agent yields. An old one must not be stored or sent again."""
        if self._catching_up:
            self._state.update({} if event.partial else event.actions.state_delta)
            return False
        if any(event.content is content for content in self._replayed):
            return False
        if not event.partial:
            self._note(event)
            self.keep()
        return True

    def catch_up(self) -> None:
        if self._catching_up:
            self._catching_up = False
            self._set_state(self._latest)

    def check_arrived(self) -> None:
        if self._ahead:
            raise self._strayed()

    def progress(self, stopped_at: list[ChildRun]) -> Progress:
        failing = any(run.failed for run in stopped_at)
        lost = [run for run in self.runs if (failing and not run.ended) or not _can_replay(run)]
        unfinished = {above.key for run in (*stopped_at, *lost) for above in run.lineage()}
        finished = {run.key: run.effects for run in self.runs if run.key not in unfinished}
        return Progress(
            visit=self._past.visit,
            finished=self._past.finished | finished,
            unfinished=sorted(unfinished),
            stopped_at=[run.key for run in stopped_at],
            checkpointed=sorted(self._checkpointed),
            state_before=json_safe({key: self._first[key] for key in self._changed if key in self._first}),
            changed=sorted(self._changed),
            ended_visits=[run.visit.voice.visit for run in self.runs if run.key in finished and run.visit],
        )

    def _note(self, event: AdkEvent) -> None:
        delta = {
            key: value for key, value in event.actions.state_delta.items() if not key.startswith("temp:")
        }
        self._changed.update(delta)
        namesakes = [run for run in (self.root, *self.runs) if run.name == event.author]
        if not namesakes:
            # It is from an agent that a child handed over to, or bears a name that custom code made up.
            namesakes = [run for run in (self.root, *self.runs) if not run.ended]
        maker = next((run for run in namesakes[::-1] if run.invocation.branch == event.branch), namesakes[-1])
        if event.actions.agent_state is not None and maker.name == event.author:
            self._checkpointed.add(maker.key)
        for run in maker.lineage():
            self._kept.discard(run.key)
            run.effects.state_delta.update(json_safe(delta))
            run.effects.escalate |= bool(event.actions.escalate)
            if event.content:
                run.effects.content, run.passed_on = event.content, True

    def _set_state(self, values: dict[str, Any]) -> None:
        """Only in memory, where the custom agent's code reads it."""
        for key in self._past.changed:
            self._state.pop(key, None)
        self._state.update({key: values[key] for key in self._past.changed if key in values})

    def _strayed(self) -> TaskError:
        return cannot_resume(
            f"The custom agent {self.root.name} was run again to go on from a pause, and chose other "
            "steps than the first time. Let it choose by state and its children's replies, or use a Workflow."
        )


def _note_name(invocation: InvocationContext, visit: Visit) -> str:
    return f"progress/{invocation.invocation_id}/{visit.voice.visit}"


def _can_replay(run: ChildRun) -> bool:
    """Of a reply that was not passed on we have only the model's words, before any guardrail."""
    current = current_visit(run.invocation)
    assert current is not None
    rewriter = current.visit.place.node.rewriter or current.watcher.visits.plan.rewriter
    return not run.failed and (run.passed_on or rewriter is None)
