"""The steps that steer or keep house: routes, loops, maps, transforms, taps and checkpoints."""

import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self, TypeAlias

from google.adk.agents.context import Context
from google.adk.workflow import BaseNode

from footlights.adk.shapes.state_writes import keys_returned
from footlights.adk.shapes.tags import tagged
from footlights.blocking import moved
from footlights.compose import graphs, values
from footlights.compose.graphs import call
from footlights.compose.steps import Step, StepLike, node_for, step
from footlights.errors import ConfigError, TaskError

State: TypeAlias = Mapping[str, Any]
Predicate: TypeAlias = Callable[[State], object]
"""It may be `async`, as may every function that the language takes."""


@dataclass(frozen=True)
class _Rule:
    """One branch of a route, with its test and the words that describe the test."""

    condition: str
    test: Callable[[object, State], object]
    branch: Step


class Route(Step):
    """Runs the first branch whose condition holds.

    `key` is a state key, or `key.field` for a structured reply. With no key, the step before decides.
    A mode set on a route is the route's alone; `show` and `hide` reach its branches.
    """

    def __init__(self, key: str | None = None) -> None:
        self._key = key
        self._rules: tuple[_Rule, ...] = ()
        self._otherwise: Step | None = None

    def eq(self, value: object, branch: StepLike) -> Self:
        """Letter case, white space, quotes and a final full stop make no difference."""
        return self._rule(f"= {value}", lambda found, _: values.same(found, value), branch)

    def gt(self, number: float, branch: StepLike) -> Self:
        return self._compare(">", operator.gt, number, branch)

    def lt(self, number: float, branch: StepLike) -> Self:
        return self._compare("<", operator.lt, number, branch)

    def when(self, predicate: Predicate, branch: StepLike) -> Self:
        _check_callable("when", predicate)
        return self._rule(
            f"when {_name_of(predicate, 'true')}", lambda _, state: moved.call(predicate, state), branch
        )

    def otherwise(self, branch: StepLike) -> Self:
        return self._with(_otherwise=step(branch))

    def _compare(
        self, sign: str, holds: Callable[[float, float], bool], limit: float, branch: StepLike
    ) -> Self:
        if (bound := values.number(limit)) is None:
            raise ConfigError(f"Route: {limit!r} is not a number to compare with.")
        return self._rule(
            f"{sign} {limit}",
            lambda found, _: (n := values.number(found)) is not None and holds(n, bound),
            branch,
        )

    def _rule(self, condition: str, test: Callable[[object, State], object], branch: StepLike) -> Self:
        return self._with(_rules=(*self._rules, _Rule(condition, test, step(branch))))

    def _compile(self) -> BaseNode:
        fallback = (_Rule("otherwise", lambda *_: True, self._otherwise),) if self._otherwise else ()
        rules = self._rules + fallback
        if not rules:
            raise ConfigError(
                f"Route({self._key!r}) has no branch. Add one with .eq(), .when() or .otherwise()."
            )
        key = self._key

        async def pick(ctx: Context, given: object) -> int:
            state = _state(ctx)
            found = values.look_up(state, key) if key else given
            for index, rule in enumerate(rules):
                if await call(rule.test, found, state):
                    return index
            detail = f"No branch of Route({key!r}) takes the value {found!r:.200}. Add .otherwise()."
            raise TaskError("no_route", "The pipeline has no step for this request.", detail, retryable=True)

        branches = [(rule.condition, node_for(rule.branch)) for rule in rules]
        return graphs.route(identifier("route", key), pick, branches, key)


@dataclass(eq=False)
class _Made(Step):
    """A step whose node a function builds."""

    _make: Callable[[], BaseNode]

    def _compile(self) -> BaseNode:
        return self._make()


def loop_until(predicate: Predicate, body: StepLike, *, max_iterations: int = 10) -> Step:
    """Run `body`, and again until `predicate(state)` holds, a tool escalates, or the cap is reached."""
    _check_callable("loop_until", predicate)
    _check_count("max_iterations", max_iterations)
    inner = step(body)
    return _Made(
        lambda: graphs.loop(
            "loop", node_for(inner), lambda ctx: moved.call(predicate, _state(ctx)), max_iterations
        )
    )


def map_over(
    key: str,
    body: StepLike,
    /,
    output_key: str | None = None,
    *,
    concurrency: int = 4,
    item_key: str = "item",
) -> Step:
    """Run `body` for each item of the list at `key`. Each has its own `{item}`; results keep item order."""
    _check_count("concurrency", concurrency)
    inner = step(body)

    def items(ctx: Context, _: object) -> list[Any]:
        found = values.look_up(_state(ctx), key)
        if (listed := values.as_list(found)) is None:
            detail = f"map_over({key!r}) needs a list, but the state has {found!r:.200}."
            raise TaskError("not_a_list", "The pipeline had nothing to work through.", detail, retryable=True)
        return listed

    options = graphs.MapOptions(key, item_key, output_key, concurrency)
    return _Made(lambda: graphs.for_each(identifier("map", key), items, node_for(inner), options))


def transform(function: Callable[[State], Any]) -> Step:
    """Update the state with the dict that `function(state)` returns."""
    _check_callable("transform", function)

    async def update(ctx: Context) -> None:
        updates = await call(function, _state(ctx), may_block=True)
        if not isinstance(updates, Mapping | None):
            raise TypeError(f"A transform must return a dict of updates, not {type(updates).__name__}.")
        ctx.state.update(dict(updates or {}))

    name = _name_of(function, "transform")
    return _Made(lambda: tagged(graphs.aside(name, "transform", update), sets=keys_returned(function)))


def tap(function: Callable[[State], object]) -> Step:
    """Call `function(state)` for its effect. The state is read-only, and the result is ignored."""
    _check_callable("tap", function)

    async def look(ctx: Context) -> None:
        await call(function, _state(ctx), may_block=True)

    return _Made(lambda: graphs.aside(_name_of(function, "tap"), "tap", look))


def checkpoint(name: str) -> Step:
    """A named point in the pipeline, which shows as a step and in the operator's trace."""
    return _Made(lambda: graphs.aside(identifier(name, None), "checkpoint", None))


def _state(ctx: Context) -> State:
    return MappingProxyType(ctx.state.to_dict())


def identifier(*words: str | None) -> str:
    name = re.sub(r"\W+", "_", "_".join(filter(None, words)).strip())
    return name if name.isidentifier() else f"_{name}"


def _name_of(function: object, default: str) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else default


def _check_callable(where: str, function: object) -> None:
    if not callable(function):
        raise ConfigError(f"{where} takes a function of the state first, not {type(function).__name__}.")


def _check_count(name: str, count: object) -> None:
    if not isinstance(count, int) or count < 1:
        raise ConfigError(f"{name} must be a whole number of at least 1, not {count!r}.")
