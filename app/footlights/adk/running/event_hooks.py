"""What the user's hooks and settings make of each ADK event."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from google.adk.events import Event as AdkEvent

from footlights.events import Json
from footlights.hook_calls import call_for_many
from footlights.hooks import Hooks, Scope
from footlights.text import json_safe, redacted
from footlights.topology.config import is_bookkeeping

_METADATA_EVENT = "adk_custom_metadata"
"""The name that frontends of adk-agui-middleware listen for."""


@dataclass(frozen=True)
class EventHooks:
    """One run's `adk_event` and `translate` hooks, and its `custom_metadata` setting."""

    hooks: Hooks
    scope: Scope
    metadata_keys: bool | tuple[str, ...]
    run_metadata: Json
    """ADK copies the run config's metadata onto every event. No node said it."""

    @cached_property
    def has_work(self) -> bool:
        return bool(self.hooks.adk_event or self.hooks.translate or self.metadata_keys)

    async def edit(self, event: AdkEvent) -> list[AdkEvent]:
        if (hook := self.hooks.adk_event) is None:
            return [event]
        copy = event.model_copy(deep=True)
        return await call_for_many("adk_event", hook, self.scope, copy, fits=_is_event, wanted="an ADK Event")

    async def custom_events(self, event: AdkEvent) -> list[tuple[str, Any]]:
        pairs = self.metadata(event)
        if hook := self.hooks.translate:
            wanted = "a (name, value) pair"
            pairs += await call_for_many("translate", hook, self.scope, event, fits=_is_pair, wanted=wanted)
        return pairs

    def metadata(self, event: AdkEvent) -> list[tuple[str, Any]]:
        keys = self.metadata_keys
        if not (keys and event.custom_metadata):
            return []
        own = {
            key: value
            for key, value in event.custom_metadata.items()
            if (keys is True or key in keys)
            and not is_bookkeeping(str(key))
            and not (key in self.run_metadata and json_safe(self.run_metadata[key]) == json_safe(value))
        }
        return [(_METADATA_EVENT, redacted(json_safe(own)))] if own else []


def _is_event(value: object) -> bool:
    return isinstance(value, AdkEvent)


def _is_pair(value: object) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[0], str)
