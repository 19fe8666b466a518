"""The public surface is a promise, so a change to it must be made on purpose."""

import re
from importlib import import_module
from pathlib import Path

import pytest

import footlights
from footlights.topology.config import Config, NodeConfig, StateConfig

DOCS = Path(__file__).parent.parent / "docs"
EXPORTS = {
    "footlights": "Agent Caller ConfigError FootlightsError Gateway Hooks Pipeline Question Route Scope "
    "Settings Step VisibilityPlugin checkpoint client_values "
    "filter_events from_fluent infer_visibility loop_until "
    "map_over request_values step tap transform",
    "footlights.emit": "data dataset file progress thought",
    "footlights.testing": "Call Finish Pause ScriptedModel Thought tool_results user_text",
}  # fmt: skip


@pytest.mark.parametrize("name", EXPORTS)
def test_the_exports(name):
    module = import_module(name)
    assert sorted(module.__all__) == EXPORTS[name].split()
    assert all(getattr(module, export).__doc__ for export in module.__all__)


def test_every_setting_and_key_is_documented():
    page = (DOCS / "configuration.md").read_text()
    settings = {name.upper() for name in footlights.Settings.model_fields}
    keys = {name for table in (Config, NodeConfig, StateConfig) for name in table.model_fields}
    assert settings | keys <= set(re.findall(r"\w+", page))
