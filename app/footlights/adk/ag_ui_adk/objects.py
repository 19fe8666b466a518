"""Reads ag-ui-adk's objects. It holds each private name of that package that we use."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from google.adk.apps import App
from google.adk.sessions import InMemorySessionService

from footlights.events import Json
from footlights.text import keyword
from footlights.topology.config import A2ui
from footlights.topology.nodes import AgUiAdk

GENERATOR = "generate_a2ui"


def is_a(thing: object, name: str) -> bool:
    """Nothing can be of one of the package's classes until someone else has imported it."""
    kind = getattr(sys.modules.get("ag_ui_adk"), name, None)
    return kind is not None and isinstance(thing, kind)


def facts_of(node: object) -> AgUiAdk:
    tools, instruction = getattr(node, "tools", None), getattr(node, "instruction", None)
    tools = tools if isinstance(tools, list) else []
    has_generator = any(getattr(each, "name", getattr(each, "__name__", "")) == GENERATOR for each in tools)
    return AgUiAdk(
        toolset=any(is_a(each, "AGUIToolset") for each in tools),
        lacks_generator=isinstance(instruction, str) and GENERATOR in instruction and not has_generator,
    )


@dataclass(frozen=True)
class Wrapped:
    """A root, and the `ADKAgent` that ag-ui-adk served it with."""

    root: Any
    wrapper: Any
    is_exported: bool = False
    """Its folder exports the root by itself, so it may have clients that never had the wrapper's settings."""

    def config(self, written: Mapping[str, Any]) -> Json:
        """The written settings, on top of the wrapper's."""
        written = {keyword(key): value for key, value in written.items()}
        switch = {} if self.is_exported else {"ag_ui_adk": True}
        return switch | (self._settings() if (switch | written).get("ag_ui_adk") else {}) | written

    def facts(self) -> AgUiAdk:
        wrapper = self.wrapper
        sessions = wrapper._session_manager._session_service._inner
        given = {
            "user_id_extractor": wrapper._user_id_extractor,
            "run_config_factory": wrapper._run_config_factory != wrapper._default_run_config,
            "session_service": not isinstance(sessions, InMemorySessionService),
        }
        for name in ("artifact_service", "memory_service", "credential_service"):
            service = getattr(wrapper, f"_{name}")
            given[name] = service is not None and not type(service).__name__.startswith("InMemory")
        unused = tuple(name for name in given if given[name])
        return replace(facts_of(_node(self.root)), wrapper_settings=tuple(self._settings()), unused=unused)

    def _settings(self) -> Json:
        wrapper, given = self.wrapper, self.wrapper._predict_state
        mappings = sys.modules["ag_ui_adk"].normalize_predict_state(given)
        found = {
            "predict_state": [
                each.to_payload()
                | {"tool_argument": each.tool_argument or None, "confirm": each.emit_confirm_tool}
                for each in mappings
            ],
            "a2ui": {key: value for key, value in (wrapper._a2ui_config or {}).items() if key in _A2UI_KEYS},
            "final_snapshots": wrapper._emit_messages_snapshot,
        }
        return {key: value for key, value in found.items() if value}


_A2UI_KEYS = frozenset(A2ui.model_fields)


def as_wrapped(thing: object) -> Wrapped | None:
    if is_a(thing, "ADKAgent"):
        wrapper: Any = thing
        return Wrapped(wrapper._app or wrapper._adk_agent, wrapper)
    return thing if isinstance(thing, Wrapped) else None


def wrapped_among(values: list[object], root: object) -> Wrapped | None:
    """The one `ADKAgent` that wraps a folder's root, or with no root, the only one that the folder has."""
    found = list(filter(None, map(as_wrapped, {id(value): value for value in values}.values())))
    if root is not None:
        found = [Wrapped(root, each.wrapper, True) for each in found if _node(each.root) is _node(root)]
    return found[0] if len(found) == 1 else None


def _node(root: object) -> object:
    return root.root_agent if isinstance(root, App) else root
