"""The `{{ variables }}` in a drawing's fields. Each is a name to look up, and nothing is evaluated."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from google.adk.agents.context import Context

from footlights.compose import briefing, graphs, values
from footlights.compose.flow.boxes import Box
from footlights.compose.flow.fields import prose
from footlights.compose.flow.scheduling import reports
from footlights.errors import ConfigError
from footlights.text import json_safe, suggest

_VARIABLE = re.compile(r"\{\{(.*?)\}\}", re.DOTALL)
_QUESTION = ("question", "$question", "$input", "$flow.input")
_STATE = ("$flow.state", "$vars")


@dataclass(frozen=True)
class Variable:
    """Where a value comes from: the user, the step before, a node, the state, or a count."""

    source: Literal["question", "input", "node", "state", "loops", "messages"]
    name: str = ""
    path: tuple[str, ...] = ()
    speakers: frozenset[str] = frozenset()
    """For the count of messages: the ids of the nodes whose replies count, beside the user's message."""

    def value(self, ctx: Context, given: Any) -> Any:
        match self.source:
            case "question":
                found = graphs.plain(briefing.question(ctx))
            case "input":
                found = graphs.plain(given)
            case "node":
                found = next((each.get("value") for each in reports(ctx) if each["id"] == self.name), None)
            case "state":
                found = ctx.state.get(self.name)
            case "loops":
                found = sum(AGAIN in each["routes"] for each in reports(ctx))
            case "messages":
                found = 1 + sum(each["id"] in self.speakers for each in reports(ctx))
        for name in self.path:
            found = _inside(found, name, is_reply=self.source in ("input", "node"))
        return found


AGAIN = "again"
"""The route on which a loop node goes back."""


@dataclass(frozen=True)
class Template:
    """Text with variables in it."""

    parts: tuple[str | Variable, ...]

    @classmethod
    def read(cls, field: object, boxes: Mapping[str, Box]) -> "Template":
        pieces = _VARIABLE.split(prose(field))
        if any("{{" in text for text in pieces[::2]):
            raise ConfigError(f"a variable in {prose(field)!r:.80} is not closed with }}}}.")
        parts = (_variable(text, boxes) if index % 2 else text for index, text in enumerate(pieces))
        return cls(tuple(part for part in parts if part))

    @property
    def variables(self) -> list[Variable]:
        return [part for part in self.parts if isinstance(part, Variable)]

    def value(self, ctx: Context, given: Any) -> Any:
        """A variable that stands alone keeps its type."""
        found = [part if isinstance(part, str) else part.value(ctx, given) for part in self.parts]
        return found[0] if len(found) == 1 else "".join(map(as_text, found))

    def __str__(self) -> str:
        return "".join(part if isinstance(part, str) else part.name or part.source for part in self.parts)


def as_text(value: object) -> str:
    return value or "" if isinstance(value, str | None) else json.dumps(json_safe(value), ensure_ascii=False)


def _variable(written: str, boxes: Mapping[str, Box]) -> Variable:
    written = written.strip().replace("\\_", "_")
    if written == "runtime_messages_length":
        return Variable(
            "messages", speakers=frozenset(box.id for box in boxes.values() if box.kind == "agent")
        )
    names = (*boxes, *_QUESTION, *_STATE, "$iteration", "output", "loop_count")
    name = max(
        (name for name in names if re.match(rf"{re.escape(name)}($|[.\[])", written)), key=len, default=""
    )
    rest = written.removeprefix(name)
    if not name or not re.fullmatch(r"(\.[\w:-]+|\[\d+\])*", rest) or (name in _STATE and not rest):
        known = f"It may be question, loop_count, $flow.state.<key> or a node's id. {suggest(written, boxes)}"
        raise ConfigError(
            f"the variable {{{{ {written} }}}} is not known here, and code is never run. {known}"
        )
    path = tuple(re.findall(r"[\w:-]+", rest))
    if name in boxes and boxes[name].kind != "start":
        return Variable("node", name, path)
    if name in _STATE:
        return Variable("state", path[0], path[1:])
    if name == "$iteration":
        return Variable("state", "item", path)
    return Variable(
        "input" if name == "output" else "loops" if name == "loop_count" else "question", "", path
    )


def _inside(value: Any, name: str, *, is_reply: bool) -> Any:
    inner = json_safe(values.parsed(value))
    if isinstance(inner, dict) and name in inner:
        return inner[name]
    if isinstance(inner, list) and name.isdecimal():
        return inner[int(name)] if int(name) < len(inner) else None
    # The editors keep a reply under `output.content`, where we have the reply itself.
    return value if is_reply and name in ("output", "content") else None
