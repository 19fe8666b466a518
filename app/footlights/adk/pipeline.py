"""An ADK root together with what Footlights has inferred about it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from google.adk.apps import App
from google.adk.plugins import BasePlugin
from google.adk.workflow import BaseNode

from footlights.adk.ag_ui_adk.objects import as_wrapped
from footlights.adk.shapes import fluent
from footlights.adk.shapes.nodes import read_shape
from footlights.adk.shapes.rewriting import rewriter_among
from footlights.errors import ConfigError
from footlights.events import Visibility
from footlights.topology.checks.mistakes import findings
from footlights.topology.config import Config
from footlights.topology.inference.plan import Plan
from footlights.view.rules import in_chat

_GROUPS = ("sequence", "parallel", "loop", "graph", "map", "fallback")


class Pipeline:
    """An agent, `Workflow` or `App`, with the settings that `footlights.toml` would give it.

    >>> Pipeline(root_agent, result="writer", nodes={"researcher": "show"})
    """

    def __init__(self, root: Any, /, **config: Any) -> None:
        wrapped = as_wrapped(root)
        root = built(wrapped.root if wrapped else root)
        node = root.root_agent if isinstance(root, App) else root
        if not isinstance(node, BaseNode):
            raise ConfigError(f"A pipeline must be an ADK agent, Workflow or App, not {type(root).__name__}.")
        self._app = root if isinstance(root, App) else App(name="pipeline", root_agent=node)
        self._root = node
        shape = read_shape(node)
        if wrapped:
            shape, config = replace(shape, ag_ui_adk=wrapped.facts()), wrapped.config(config)
        self._plan = Plan(shape, Config.parse(config), rewriter_among(self._app.plugins))
        self._folder: Path | None = None

    @property
    def warnings(self) -> list[str]:
        """The places where inference had to guess, and the like."""
        return warnings_with(self)


def warnings_with(
    pipeline: Pipeline, plugins: Sequence[BasePlugin] = (), hook: Callable[..., Any] | None = None
) -> list[str]:
    """A pipeline's warnings under a gateway that has plugins of its own, or an `adk_event` hook."""
    plan = pipeline._plan
    if not plan.rewriter and (rewriter := rewriter_among(plugins, hook)):
        plan = Plan(plan.root.node, plan.config, rewriter)
    return [f"{finding.path}: {finding.message}" for finding in findings(plan)]


def infer_visibility(pipeline: Any, /) -> dict[str, Visibility]:
    """Whether each node is `user`, `internal` or `zero_cost`, by name. Namesakes are listed by path.

    It takes a step, an agent, a `Workflow`, an `App` or a `Pipeline`. Groups, such as a loop, are left out.
    """
    plan = (pipeline if isinstance(pipeline, Pipeline) else Pipeline(pipeline))._plan
    voices = [place.voice for place in plan.places.values() if place.node.kind not in _GROUPS]
    uses = Counter(voice.name for voice in voices)
    return {
        voice.name if uses[voice.name] == 1 else voice.path: "user" if in_chat(voice) else voice.visibility
        for voice in voices
    }


def built(root: Any) -> Any:
    """A step of the pipeline language may be given without its `.build()`."""
    if fluent.is_builder(root):
        return fluent.from_fluent(root)
    return root.build() if is_builder(root) else root


def is_builder(thing: object) -> bool:
    return not isinstance(thing, BaseNode | App | type) and callable(getattr(thing, "build", None))


def adopt_from(pipeline: Pipeline, folder: Path) -> None:
    """Have a gateway serve the sessions that ADK's own server left in this agent folder."""
    pipeline._folder = folder


def folder_of(pipeline: Pipeline) -> Path | None:
    return pipeline._folder


def unpack(pipeline: Pipeline) -> tuple[App, BaseNode, Plan]:
    """A pipeline's parts, which are not part of the public surface."""
    return pipeline._app, pipeline._root, pipeline._plan
