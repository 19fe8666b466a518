"""What a user is told of a pipeline's shape."""

from dataclasses import replace

import pytest

from footlights.topology.description import Description, EdgeInfo, LoopInfo, NodeInfo
from footlights.view.description import for_user

WHOLE = Description("main", "", "filtered", [], [], [], [])


def node(path, mode="status_only", reason="it is not last", evidence="mark"):
    parent, _, name = path.rpartition("/")
    return NodeInfo(path, name, "agent", "step", parent or None, "internal", mode, reason, "", evidence)


def test_route_labels_loops_and_guesses_are_left_out():
    nodes, loops = [node("r"), node("r/a"), node("r/b")], [LoopInfo("r", ["r/a"], "a guess", True)]
    guessed = [replace(each, guessed=True) for each in nodes]
    whole = replace(WHOLE, nodes=guessed, edges=[EdgeInfo("r/a", "r/b", "tier is gold")], loops=loops)
    assert for_user(whole) == replace(WHOLE, nodes=nodes, edges=[EdgeInfo("r/a", "r/b")])


@pytest.mark.parametrize(
    ("inside", "edges"),
    [([], [("r/a", "r/b")]), ([node("r/s/x")], [("r/a", "r/s/x"), ("r/s/x", "r/b")])],
)
def test_the_gap_that_a_silent_node_leaves_is_closed(inside, edges):
    shown = [node("r"), node("r/a"), node("r/b")]
    nodes = [*shown, node("r/s", "silent"), *inside]
    seen = for_user(replace(WHOLE, nodes=nodes, edges=[EdgeInfo("r/a", "r/s"), EdgeInfo("r/s", "r/b")]))
    assert seen.nodes == shown + [replace(each, parent="r") for each in inside]
    assert seen.edges == [EdgeInfo(*pair) for pair in edges]


@pytest.mark.parametrize(
    ("reason", "evidence", "told"),
    [
        ("b speaks later", "mark", "b speaks later"),
        ("spy speaks later", "mark", "its words are for another node"),
        ("b reads notes", "data_flow", "its words are for another node"),
    ],
)
def test_a_reason_names_no_silent_node_or_state_key(reason, evidence, told):
    nodes = [node("r"), node("r/a", reason=reason, evidence=evidence), node("r/spy", "silent")]
    assert for_user(replace(WHOLE, nodes=nodes)).nodes[1].reason == told
