"""What a new turn needs to know of the turns before it."""

from collections.abc import Iterable

from footlights.events import Entry, Event, Json, StateChanged, StateShown, TaskStarted, TextEnded
from footlights.tasks.view import View
from footlights.topology.policies import faces_user
from footlights.turns import Line

KINDS: tuple[type[Event], ...] = (TaskStarted, TextEnded, StateChanged)
"""The only events that need be read."""


class Conversation:
    def __init__(self, entries: Iterable[Entry]) -> None:
        self.run_ids: set[str] = set()
        self.lines: list[Line] = []
        self._state: Json = {}
        self._unfiltered: set[str] = set()
        for entry in entries:
            self._note(entry.event)

    @property
    def state(self) -> StateShown:
        return StateShown(dict(self._state), sorted(self._unfiltered))

    def _note(self, event: Event) -> None:
        match event:
            case TaskStarted():
                self.run_ids.add(event.run_id)
                self.lines.append(Line("user", event.message.text))
            case TextEnded(voice, text=text, thought=False) if faces_user(voice, voice.policy):
                if event in View()(event):
                    self.lines.append(Line("model", text))
            case StateChanged(values=values) if View()(event):
                self._state.update(values)
                if View("filtered")(event):
                    self._unfiltered.difference_update(values)
                else:
                    self._unfiltered.update(values)
