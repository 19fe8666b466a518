"""Looks for the names under `repeatable` in the pipeline."""

from collections.abc import Iterator
from difflib import get_close_matches

from footlights.text import suggest
from footlights.topology.checks.findings import Finding
from footlights.topology.inference.plan import Plan


def unknown_repeatables(plan: Plan) -> Iterator[Finding]:
    """A warning and not an error, since code may bring tools that we cannot see. A wrong name is harmless."""
    nodes = [place.node for place in plan.places.values()]
    known = {name for node in nodes for name in (node.name, *(node.tool_names or ()))}
    has_toolset = any(node.tool_names is None for node in nodes)
    for name in plan.config.repeatable:
        if name not in known and (not has_toolset or get_close_matches(name, known, cutoff=0.85)):
            message = (
                f"repeatable: there is no tool, function or custom agent {name!r}. {suggest(name, known)}"
            )
            yield Finding("unknown_repeatable", plan.root.path, message.strip())
