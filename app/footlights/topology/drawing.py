"""Draws a pipeline as a Mermaid flowchart."""

import re
from collections import defaultdict
from collections.abc import Iterator

from footlights.topology.description import Description, NodeInfo
from footlights.topology.nodes import SPEAKING_KINDS

# Mermaid reads HTML and Markdown inside quotes, and `direction TB` anywhere on a line.
_UNSAFE = re.compile(r"[^\w =.]|(?<![^\W_])_|_(?![^\W_])|\.(?!\w)|(?<=direction) |^ | $")
_STYLES = {"internal": "stroke-dasharray: 5 5", "user": "stroke-width: 3px"}


def mermaid(pipeline: Description) -> str:
    """Groups are boxes. Internal nodes are dashed, and those that the user hears are bold."""
    ids = {node.path: f"n{index}" for index, node in enumerate(pipeline.nodes)}
    children: defaultdict[str | None, list[NodeInfo]] = defaultdict(list)
    for node in pipeline.nodes:
        children[node.parent].append(node)

    def draw(node: NodeInfo) -> Iterator[str]:
        own, inside = ids[node.path], children[node.path]
        if node.kind in SPEAKING_KINDS:
            name = _text(f"{node.name} (a guess)" if node.guessed else node.name)
            yield f"{own}({name})" if node.kind == "agent" else f"{own}[{name}]"
            for child in inside:
                yield from draw(child)
                yield f"{own} -.->|{child.role}| {ids[child.path]}"
        elif inside:
            title = node.name if node.kind in node.name or not node.parent else f"{node.kind} {node.name}"
            yield f"subgraph {own} [{_text(title)}]"
            if node.kind == "route":
                yield f'  {own}_pick{{"route"}}'
            yield from (f"  {line}" for child in inside for line in draw(child))
            yield "end"
        elif node.kind == "route":
            yield f"{own}{{{_text(node.name)}}}"
        else:
            yield f"{own}([{_text(node.name)}])"

    lines = list(draw(pipeline.nodes[0]))
    for edge in pipeline.edges:
        source = ids[edge.source] + ("_pick" if edge.target.startswith(f"{edge.source}/") else "")
        label = f"|{_text(edge.route)}|" if edge.route else ""
        lines.append(f"{source} -->{label} {ids[edge.target]}")
    for visibility, style in _STYLES.items():
        if members := [ids[node.path] for node in pipeline.nodes if node.visibility == visibility]:
            lines += [f"classDef {visibility} {style}", f"class {','.join(members)} {visibility}"]
    return "flowchart TD\n" + "".join(f"  {line}\n" for line in lines)


def _text(label: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in label)
    return '"' + _UNSAFE.sub(lambda found: f"#{ord(found[0])};", printable) + '"'
