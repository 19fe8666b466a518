"""Serve Google ADK pipelines to frontends, and stream only what the user should see."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from footlights.adk.pipeline import Pipeline, infer_visibility
    from footlights.adk.shapes.fluent import from_fluent
    from footlights.adk.standalone.filtering import filter_events
    from footlights.adk.standalone.plugin import VisibilityPlugin
    from footlights.compose.controls import Route, checkpoint, loop_until, map_over, tap, transform
    from footlights.compose.steps import Agent, Step, step
    from footlights.errors import ConfigError, FootlightsError
    from footlights.hooks import Caller, Hooks, Question, Scope, client_values, request_values
    from footlights.server.gateway import Gateway
    from footlights.settings import Settings

__all__ = [
    "Agent",
    "Caller",
    "ConfigError",
    "FootlightsError",
    "Gateway",
    "Hooks",
    "Pipeline",
    "Question",
    "Route",
    "Scope",
    "Settings",
    "Step",
    "VisibilityPlugin",
    "checkpoint",
    "client_values",
    "filter_events",
    "from_fluent",
    "infer_visibility",
    "loop_until",
    "map_over",
    "request_values",
    "step",
    "tap",
    "transform",
]

# Loaded on first use, because importing ADK takes seconds.
_HOMES = {
    "ConfigError": "errors",
    "FootlightsError": "errors",
    "Gateway": "server.gateway",
    **dict.fromkeys(["Pipeline", "infer_visibility"], "adk.pipeline"),
    "Settings": "settings",
    **dict.fromkeys(["Caller", "Hooks", "Question", "Scope", "client_values", "request_values"], "hooks"),
    "VisibilityPlugin": "adk.standalone.plugin",
    "filter_events": "adk.standalone.filtering",
    "from_fluent": "adk.shapes.fluent",
    **dict.fromkeys(["Agent", "Step", "step"], "compose.steps"),
    **dict.fromkeys(
        ["Route", "checkpoint", "loop_until", "map_over", "tap", "transform"], "compose.controls"
    ),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'footlights' has no attribute {name!r}")
        return getattr(import_module(f"footlights.{_HOMES[name]}"), name)
