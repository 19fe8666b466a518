"""Reads ag-ui-adk's objects. It holds each private name of that package that we use."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from google.adk.apps import App

from footlights.events import Json
from footlights.text import keyword
from footlights.topology.config import A2ui, Config
from footlights.topology.nodes import AgUiAdk

GENERATOR = "generate_a2ui"
_SERVICES = ("artifact_service", "memory_service", "credential_service")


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
        Config.parse(written)  # While two spellings of one key can still be told apart.
        written = {keyword(key): value for key, value in written.items()}
        switch = {} if self.is_exported else {"ag_ui_adk": True}
        is_on = Config.parse(switch | written).ag_ui_adk
        return switch | (self._settings() if is_on else {}) | written

    def facts(self) -> AgUiAdk:
        services = {name: self._read(f"_{name}") for name in _SERVICES}
        services["session_service"] = self._read("_session_manager", "_session_service", "_inner")
        given = {
            "user_id_extractor": self._read("_user_id_extractor"),
            "run_config_factory": self._read("_run_config_factory") != self._read("_default_run_config"),
        } | {name: _is_durable(service) for name, service in services.items()}
        unused = tuple(name for name in given if given[name])
        return replace(facts_of(_node(self.root)), wrapper_settings=tuple(self._settings()), unused=unused)

    def _settings(self) -> Json:
        mappings: Any = self._read("_predict_state") or ()
        options = self._read("_a2ui_config") or {}
        found = {
            "predict_state": [
                each.to_payload()
                | {"tool_argument": each.tool_argument or None, "confirm": each.emit_confirm_tool}
                for each in ([mappings] if is_a(mappings, "PredictStateMapping") else mappings)
            ],
            "a2ui": {key: value for key, value in options.items() if key in A2ui.model_fields},
            "final_snapshots": self._read("_emit_messages_snapshot"),
        }
        return {key: value for key, value in found.items() if value}

    def _read(self, *path: str) -> Any:
        """An older version of the package lacks some of these, and its folders must still load."""
        return reduce(lambda owner, name: getattr(owner, name, None), path, self.wrapper)


def _is_durable(service: object) -> bool:
    return service is not None and not type(service).__name__.startswith("InMemory")


def as_wrapped(thing: object) -> Wrapped | None:
    if is_a(thing, "ADKAgent"):
        wrapper: Any = thing
        return Wrapped(getattr(wrapper, "_app", None) or wrapper._adk_agent, wrapper)
    return thing if isinstance(thing, Wrapped) else None


def wrapped_among(values: list[object], root: object) -> Wrapped | None:
    """The one `ADKAgent` that wraps a folder's root, or with no root, the only one that the folder has."""
    found = list(filter(None, map(as_wrapped, {id(value): value for value in values}.values())))
    if root is not None:
        found = [Wrapped(root, each.wrapper, True) for each in found if _node(each.root) is _node(root)]
    return found[0] if len(found) == 1 else None


def _node(root: object) -> object:
    return root.root_agent if isinstance(root, App) else root
