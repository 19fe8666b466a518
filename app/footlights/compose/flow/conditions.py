"""A condition node's tests, as Flowise and Mesh save them. Both are read as data."""

import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import regex
from google.adk.agents.context import Context

from footlights.compose import graphs, values
from footlights.compose.flow.boxes import Box
from footlights.compose.flow.fields import Fields, plain, word
from footlights.compose.flow.variables import Template, Variable, as_text
from footlights.errors import ConfigError, TaskError
from footlights.text import as_words, suggest

_Compare: TypeAlias = Callable[[Any, Any], object]
_REGEX_SECONDS = 0.5


def _matches(text: str, pattern: str) -> bool:
    # It runs in a thread and lets go of the interpreter, so other tasks go on meanwhile.
    try:
        return bool(regex.search(pattern, text, timeout=_REGEX_SECONDS, concurrent=True))
    except TimeoutError:
        detail = f"The regex {pattern!r} in flow.json ran for over {_REGEX_SECONDS} s. Simplify it."
        raise TaskError("no_route", "The pipeline could not choose its next step.", detail) from None


_ANY_TYPE: dict[str, _Compare] = {
    "equal": values.same,
    "notEqual": lambda one, other: not values.same(one, other),
    "isEmpty": lambda text, _: not text,
    "notEmpty": lambda text, _: text,
}
_OF_TEXT: dict[str, _Compare] = {
    "contains": operator.contains,
    "notContains": lambda text, part: part not in text,
    "startsWith": str.startswith,
    "endsWith": str.endswith,
    "regex": _matches,
}
_OF_NUMBERS: dict[str, _Compare] = {
    "smaller": operator.lt,
    "smallerEqual": operator.le,
    "larger": operator.gt,
    "largerEqual": operator.ge,
}
_OPERATIONS = _ANY_TYPE | _OF_TEXT | _OF_NUMBERS
_SIGNS = {
    "==": "equal", "===": "equal", "equals": "equal", "!=": "notEqual", "!==": "notEqual",
    "<": "smaller", "<=": "smallerEqual", ">": "larger", ">=": "largerEqual", "includes": "contains",
}  # fmt: skip
_NAMES = {plain(name): name for name in _OPERATIONS} | _SIGNS

_LITERAL = r"""'[^']*'|"[^"]*"|-?\d+(?:\.\d+)?|[Tt]rue|[Ff]alse"""
_EXPRESSION = re.compile(
    r"(?:(?P<variable>\{\{[^{}]*\}\})|input|output)?\s*"
    rf"(?:\.?(?P<method>\w+)\(\s*(?P<argument>{_LITERAL})?\s*\)"
    rf"|(?P<sign>[=!]==?|[<>]=?|contains|equals)\s*(?P<operand>{_LITERAL}))"
)
THE_INPUT = Template((Variable("input"),))


@dataclass(frozen=True)
class Condition:
    """One comparison of two values."""

    left: Template
    operation: str
    right: Template
    numeric: bool = False
    any_case: bool = False

    def __post_init__(self) -> None:
        if not self.left.parts:
            raise ConfigError('"value1" is empty. Give what to test, such as {{ question }}.')
        if self.operation == "regex":
            _check_pattern(self.right)
        for side in (self.left, self.right) if self._takes_numbers else ():
            if side.parts and not side.variables and values.number(str(side)) is None:
                raise ConfigError(f"{str(side)!r} is not a number to compare with.")

    @property
    def _takes_numbers(self) -> bool:
        return self.operation in _OF_NUMBERS or (self.numeric and self.operation in ("equal", "notEqual"))

    @property
    def searches(self) -> bool:
        """It looks into a text, so the text may be more than a label."""
        return self.operation in (*_OF_TEXT, "isEmpty", "notEmpty")

    async def holds(self, ctx: Context, given: Any) -> bool:
        left, right = (as_text(side.value(ctx, given)).strip() for side in (self.left, self.right))
        compare = _OPERATIONS[self.operation]
        if self._takes_numbers:
            return bool(compare(_number(left), _number(right)))
        if self.operation == "regex":
            return bool(await graphs.call(compare, left, right, may_block=True))
        if self.any_case:
            left, right = left.casefold(), right.casefold()
        # A model may put its verdict in bold or in quotes.
        return bool(compare(left, right) or (compare in _AT_AN_END and compare(values.bare(left), right)))

    def __str__(self) -> str:
        sign = "=" if self.operation == "equal" else as_words(self.operation).lower()
        return f"{self.left} {sign} {self.right}".strip()


_AT_AN_END = (str.startswith, str.endswith)


def read_condition(row: Fields, boxes: Mapping[str, Box]) -> Condition:
    if "expression" in row:
        return _from_expression(word(row["expression"]), boxes)
    kind = plain(word(row.get("type"))) or "string"
    if kind not in (kinds := ("string", "number", "boolean")):
        raise ConfigError(f"the type {kind!r} is not known here. {suggest(kind, kinds)}")
    left, right = (Template.read(row.get(key), boxes) for key in ("value1", "value2"))
    return Condition(left, _operation(word(row.get("operation")) or "equal"), right, kind == "number")


def _from_expression(expression: str, boxes: Mapping[str, Box]) -> Condition:
    if not (found := _EXPRESSION.fullmatch(expression)):
        raise ConfigError(
            f"the expression {expression!r:.80} is not one comparison, and code is never run. Write one like "
            "{{node}}.contains('yes') or {{node.score}} > 7, or use Route().when(...) in agent.py."
        )
    left = Template.read(found["variable"], boxes) if found["variable"] else THE_INPUT
    literal = found["argument"] or found["operand"] or ""
    text = literal[1:-1] if literal.startswith(("'", '"')) else literal
    numeric = values.number(literal) is not None and text == literal
    return Condition(
        left, _operation(found["method"] or found["sign"]), Template((text,)), numeric, any_case=True
    )


def _operation(name: str) -> str:
    if plain(name) not in _NAMES:
        raise ConfigError(f"the operation {name!r} is not known here. {suggest(name, _OPERATIONS)}")
    return _NAMES[plain(name)]


def _check_pattern(pattern: Template) -> None:
    if pattern.variables:
        raise ConfigError("a regex cannot have a variable in it, or a user could write the pattern.")
    try:
        regex.compile(str(pattern))
    except regex.error as error:
        raise ConfigError(f"the regex {str(pattern)!r} is not valid: {error}.") from None


def _number(text: str) -> float:
    """As Flowise reads it: "8/10" is 8, and a text that begins with no number is 0."""
    found = re.match(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", values.bare(text))
    return float(found[0]) if found else 0
