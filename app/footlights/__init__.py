"""Serve Google ADK pipelines to frontends, and stream only what the user should see."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from footlights.adk.pipeline import Pipeline
    from footlights.errors import ConfigError, FootlightsError
    from footlights.server.gateway import Gateway
    from footlights.settings import Settings

__all__ = ["ConfigError", "FootlightsError", "Gateway", "Pipeline", "Settings"]

# Loaded on first use, because importing ADK takes seconds.
_HOMES = {
    "ConfigError": "errors",
    "FootlightsError": "errors",
    "Gateway": "server.gateway",
    "Pipeline": "adk.pipeline",
    "Settings": "settings",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'footlights' has no attribute {name!r}")
        return getattr(import_module(f"footlights.{_HOMES[name]}"), name)
