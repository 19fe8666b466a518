"""Gives each item of a map its own state, so that items which run at once never read one another's."""

from collections import ChainMap
from typing import Any

from google.adk.agents.context import Context
from google.adk.events import Event

from footlights.adk.scans import events_under


class ItemState(ChainMap[str, Any]):
    """One item's own keys, layered over the session's state. Its steps' writes go to both."""

    def __init__(self, ctx: Context, own: dict[str, Any]) -> None:
        super().__init__(own, ctx.session.state)
        self._ctx = ctx
        self._seen: set[str] = set()
        self._latest: Event | None = None

    def __getitem__(self, key: str) -> Any:
        # An `output_key` is written by an event, straight to the session, so it must be fetched back.
        events = self._ctx.session.events
        if events and events[-1] is not self._latest:
            self._latest = events[-1]
            for event in events_under(self._ctx):
                if event.id not in self._seen:
                    self._seen.add(event.id)
                    self.maps[0].update(event.actions.state_delta)
        return super().__getitem__(key)
