"""`GET /pipelines/{name}` and its `/graph`."""

import re

import pytest

from footlights import Route, step
from tests.support.agents import agent


def desk():
    route = Route("tier").eq("gold-secret", agent("butler")).otherwise(agent("clerk")).named("pick")
    steps = agent("sorter") >> step(agent("spy")).event_mode("silent") >> route
    return steps.build("desk", "Helps.")


def about(client):
    return client.get(f"{client.origin}/pipelines/main")


def test_an_operator_gets_every_node_edge_and_warning(serve):
    found = about(serve(desk(), dev=True)).json()
    assert (found["name"], found["description"], found["policy"]) == ("main", "Helps.", "filtered")
    assert found["nodes"][2] == {
        "path": "desk/spy",
        "name": "spy",
        "kind": "agent",
        "role": "step",
        "parent": "desk",
        "visibility": "internal",
        "mode": "silent",
        "reason": "it is marked silent",
        "label": "Spy",
        "evidence": "mark",
        "guessed": False,
    }
    assert [tuple(edge.values()) for edge in found["edges"]] == [
        ("desk/sorter", "desk/spy", None),
        ("desk/spy", "desk/pick", None),
        ("desk/pick", "desk/pick/butler", "= gold-secret"),
        ("desk/pick", "desk/pick/clerk", "otherwise"),
    ]
    assert [(each["code"], each["path"]) for each in found["warnings"]] == [("unread_output", "desk/spy")]


def test_a_user_gets_no_silent_node_label_or_key_and_no_gap(serve):
    client = serve(desk())
    assert not re.search("spy|gold|tier", about(client).text + client.get("graph").text)
    edges = [(edge["source"], edge["target"]) for edge in about(client).json()["edges"]]
    assert edges == [
        ("desk/sorter", "desk/pick"),
        ("desk/pick", "desk/pick/butler"),
        ("desk/pick", "desk/pick/clerk"),
    ]


def test_the_branches_of_a_silent_route_take_its_place(serve):
    route = Route().eq("x", agent("left")).otherwise(agent("right")).named("fork").event_mode("silent")
    client = serve(agent("first") >> route >> step(agent("last")).hide())
    found = about(client).json()
    names = {node["path"]: node["name"] for node in found["nodes"]}
    assert [node["parent"] for node in found["nodes"]] == [None, *["pipeline"] * 4]
    assert not any("fork" in node["reason"] for node in found["nodes"])
    edges = {f"{names[edge['source']]}>{names[edge['target']]}" for edge in found["edges"]}
    assert edges == {"first>left", "first>right", "left>last", "right>last"}
    assert "fork" not in client.get("graph").text


def test_internal_nodes_are_dashed(serve):
    response = serve(desk(), dev=True).get("graph")
    assert response.headers["content-type"].startswith("text/plain")
    ids = {name: own for own, name in re.findall(r'(n\d+)\("(\w+)"\)', response.text)}
    assert "classDef internal stroke-dasharray" in response.text
    assert f"class {ids['sorter']},{ids['spy']} internal" in response.text


@pytest.mark.parametrize(
    "label", ['"]; click n1 href "x', "<img src=x> `a` **b** _c_ #35;|", "direction LR %%"]
)
def test_a_label_stays_text(serve, label):
    chart = serve(Route().eq(label, agent("end")), dev=True).get("graph").text
    (written,) = re.findall(r'-->\|"(.*)"\|', chart)
    assert re.fullmatch(r"([a-zA-Z0-9 =]|#\d+;)*", written)
    assert "direction " not in written
    assert re.sub(r"#(\d+);", lambda code: chr(int(code[1])), written) == f"= {label}"


def test_transparent_makes_every_speaker_user_facing(serve):
    nodes = about(serve((step(agent("a")) >> agent("b")).transparent())).json()["nodes"]
    assert [(node["visibility"], node["mode"]) for node in nodes[1:]] == [("user", "full")] * 2
