"""What a caller who is no operator may know of a pipeline's shape."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from footlights.topology.description import Description, EdgeInfo, NodeInfo


def for_user(whole: Description) -> Description:
    """It has no silent nodes, no route labels, and none of the remarks that may name state keys."""
    silent: dict[str, list[str]] = {
        node.path: [] for node in whole.nodes if node.mode == "silent" and node.parent
    }
    for node in whole.nodes:
        silent.get(node.parent or "", []).append(node.path)
    nodes, edges = _without(silent, whole.nodes), _around(silent, whole.edges)
    return replace(whole, nodes=nodes, edges=edges, loops=[], warnings=[])


def _without(silent: dict[str, list[str]], nodes: list[NodeInfo]) -> list[NodeInfo]:
    """`silent` has the children of each silent node."""
    names = {node.name for node in nodes if node.path in silent}
    shown_as: dict[str | None, str | None] = {None: None}
    kept = []
    for node in nodes:
        shown_as[node.path] = shown_as[node.parent] if node.path in silent else node.path
        # A reason may name a silent node, or a state key.
        tells = node.evidence == "data_flow" or names.intersection(re.findall(r"\w+", node.reason))
        reason = "its words are for another node" if tells and node.visibility == "internal" else node.reason
        if node.path not in silent:
            kept.append(replace(node, parent=shown_as[node.parent], reason=reason, guessed=False))
    return kept


def _around(silent: dict[str, list[str]], edges: list[EdgeInfo]) -> list[EdgeInfo]:
    """The edges without their labels, and with the gaps that silent nodes leave closed."""

    def stand_ins(path: str) -> list[str]:
        if path not in silent:
            return [path]
        return [shown for child in silent[path] for shown in stand_ins(child)]

    targets: defaultdict[str, list[str]] = defaultdict(list)
    for edge in edges:
        if not (edge.source in silent and edge.target.startswith(f"{edge.source}/")):
            targets[edge.source].append(edge.target)

    def next_shown(source: str) -> Iterator[str]:
        reached, seen = list(targets[source]), set(targets[source])
        for path in reached:
            yield from (shown := stand_ins(path))
            further = [] if shown else [later for later in targets.get(path, []) if later not in seen]
            reached += further
            seen.update(further)

    pairs = ((start, end) for source in targets for start in stand_ins(source) for end in next_shown(source))
    return [EdgeInfo(*pair) for pair in dict.fromkeys(pairs)]
