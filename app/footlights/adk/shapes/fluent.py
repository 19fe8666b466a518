"""Reads pipelines built with the adk-fluent package. It is known by its names, and never imported."""

from collections.abc import Iterable
from typing import Any

from google.adk.agents import BaseAgent
from google.adk.workflow import BaseNode

from footlights.adk.shapes.tags import BLANK, Tag, tag_of, tagged
from footlights.errors import ConfigError
from footlights.events import Mark, Policy
from footlights.topology.nodes import Marks

_PRIMITIVES = {
    "_RouteAgent": Tag(kind="route"),
    "WatchAgent": Tag(kind="route"),
    "FallbackAgent": Tag(kind="fallback"),
    "MapOverAgent": Tag(kind="map"),
    "TimeoutAgent": Tag(kind="sequence"),
    "RaceAgent": Tag(kind="parallel"),
    "DispatchAgent": Tag(kind="parallel", marks=Marks(mark="hide")),  # Background work.
    "JoinAgent": Tag(kind="join"),
    "GateAgent": Tag(kind="checkpoint", marks=Marks(mark="show")),  # It may ask for approval.
    "_CheckpointAgent": Tag(kind="checkpoint"),
    "_TransferAgent": Tag(kind="checkpoint"),
    "FnAgent": Tag(kind="transform"),
    "CaptureAgent": Tag(kind="transform"),
    "ArtifactAgent": Tag(kind="transform"),
    "TapAgent": Tag(kind="tap"),
    "_LoopHookAgent": Tag(kind="tap"),
    "_FanOutHookAgent": Tag(kind="tap"),
}
_MARKS: dict[object, Mark] = {"user": "show", "internal": "hide"}
_POLICIES: dict[object, Policy] = {
    "transparent": "transparent",
    "filtered": "filtered",
    "annotate": "annotated",
}


def primitive(node: BaseNode) -> Tag:
    """What one of adk-fluent's own agents amounts to. For any other node the tag is blank."""
    return _PRIMITIVES.get(_runs_as(node), BLANK)


def buffers(node: BaseNode) -> bool:
    """Whether the events of the agents in it may come out after those agents have ended."""
    return _runs_as(node) in ("TimeoutAgent", "RaceAgent", "DispatchAgent")


def updates(node: BaseNode) -> tuple[Iterable[str], object]:
    """The keys that such a step is declared to write, and the function whose result updates the state."""
    if _runs_as(node) == "CaptureAgent":
        return filter(None, [vars(node).get("_capture_key")]), None
    function = vars(node).get("_fn_ref") if _runs_as(node) == "FnAgent" else None
    return getattr(function, "_writes_keys", None) or (), function


def _runs_as(node: BaseNode) -> str:
    base = next((base for base in type(node).__mro__ if "_run_async_impl" in vars(base)), object)
    return base.__name__ if _is_fluent(base) else ""


def from_fluent(builder: Any, /) -> BaseAgent:
    """Build an adk-fluent pipeline, and keep the marks and policies that its own `.build()` drops."""
    built = builder.build() if is_builder(builder) else None
    if not isinstance(built, BaseAgent):
        raise ConfigError(
            f"from_fluent takes an adk-fluent pipeline before its .build(), not {type(builder).__name__}."
        )
    _carry_marks(builder, built)
    return built


def _carry_marks(builder: Any, built: BaseAgent) -> None:
    config = vars(builder).get("_config", {})
    if config.get("name", built.name) != built.name:
        raise ConfigError(f"adk-fluent built {built.name!r} where {config['name']!r} was expected.")
    marks = Marks(
        mark=_MARKS.get(config.get("_visibility_override")),
        policy=_POLICIES.get(config.get("_visibility_policy")),
    )
    tagged(built, marks=marks.over(tag_of(built).marks))
    # A loop's check is added at the end, and has no builder.
    for step, agent in zip(_steps(builder), built.sub_agents, strict=False):
        if is_builder(step):
            _carry_marks(step, agent)


def _steps(builder: Any) -> list[Any]:
    """What a builder makes its sub-agents from, in their order."""
    own = vars(builder)
    return [
        *(step for table in ("_config", "_lists") for step in own.get(table, {}).get("sub_agents", ())),
        *(step for name in ("_children", "_agents") for step in own.get(name, ())),
        *(branch for _, branch in own.get("_rules", ())),
        *(own[name] for name in ("_default", "_agent", "_handler") if own.get(name) is not None),
    ]


def is_builder(thing: object) -> bool:
    return any(map(_is_fluent, type(thing).__mro__)) and hasattr(thing, "build")


def _is_fluent(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "adk_fluent"
