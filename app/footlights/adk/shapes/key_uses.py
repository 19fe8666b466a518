"""What a custom agent's own code does with the state keys that it reads.

For `if state["tone"].lower() == "negative"`, it finds that `tone` is compared with the label "negative".
"""

import ast
import inspect
from collections import defaultdict
from collections.abc import Iterator
from types import FunctionType

from google.adk.agents import BaseAgent

from footlights import source
from footlights.topology.nodes import KeyUse

_SAME_TEXT = {"strip", "lstrip", "rstrip", "lower", "upper", "casefold", "replace", "removeprefix"}
_SAME_TEXT |= {"removesuffix", "title", "capitalize"}
_PARSERS = {"loads", "literal_eval", "model_validate_json", "model_validate"}
_CHOOSERS = {"int", "float", "get", "find_sub_agent"}


def key_uses(agent: BaseAgent) -> dict[str, KeyUse]:
    found: defaultdict[str, KeyUse] = defaultdict(KeyUse)
    for function in source.with_helpers(source.methods_of(agent)):
        syntax = source.syntax_of(function)
        for key, use in _Method(agent, function, syntax).uses() if syntax else ():
            found[key] |= use
        if syntax is None:
            found |= {key: found[key] for key in source.strings_in([function])}
    return dict(found)


class _Method:
    """One of a custom agent's methods, or a helper that it calls."""

    def __init__(self, agent: BaseAgent, function: FunctionType, syntax: source.Syntax) -> None:
        self._known = source.outer_values(function) | {"self": agent}
        self._syntax = syntax

    def uses(self) -> Iterator[tuple[str, KeyUse]]:
        for node in self._syntax.parents:
            match node:
                case (
                    ast.Subscript(slice=key, ctx=ast.Load())
                    | ast.Call(func=ast.Attribute(attr="get"), args=[key, *_])
                ) if isinstance(name := self._value(key), str):
                    yield name, KeyUse()
                    yield from ((name, use) for use in self._follow(node, set()))

    def _follow(self, text: ast.AST, seen: set[str]) -> Iterator[KeyUse]:
        """What becomes of an expression whose value is the key's text."""
        match parent := self._syntax.parents.get(text):
            case ast.Attribute(attr=method) if method in _SAME_TEXT:
                yield from self._follow(self._syntax.parents[parent], seen)
            case ast.Call(func=ast.Name(id="str")) | ast.BoolOp() | ast.IfExp():
                yield from self._follow(parent, seen)
            case (
                ast.Assign(targets=[ast.Name(id=name)])
                | ast.AnnAssign(target=ast.Name(id=name))
                | ast.NamedExpr(target=ast.Name(id=name))
            ) if name not in seen:
                seen.add(name)
                for load in [parent, *self._syntax.loads(name)]:
                    yield from self._follow(load, seen)
            case _:
                yield self._use(text, parent)

    def _use(self, text: ast.AST, parent: ast.AST | None) -> KeyUse:
        match parent:
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq()], comparators=[right]):
                return _compared([self._value(right if left is text else left)])
            case ast.Compare(left=left, ops=[ast.In() | ast.NotIn() as test], comparators=[among]):
                if left is not text:
                    return KeyUse(searched=True)
                return _compared([self._value(among)], chooses=isinstance(test, ast.NotIn))
            case ast.Match(cases=cases):
                patterns = (node for case in cases for node in ast.walk(case.pattern))
                return _compared([self._value(node) for node in patterns], chooses=True)
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[first, *_]) if (
                first is text
            ):
                return KeyUse(tests=2 * (name in _CHOOSERS), searched=name in _PARSERS)
            case ast.Subscript(slice=index) if index is text:
                return KeyUse(tests=2)
            case ast.Attribute(attr="startswith" | "endswith"):
                return KeyUse(searched=True)
            case ast.keyword(arg="text" | "message"):
                return KeyUse(repeated=True)
        return KeyUse()

    def _value(self, node: ast.AST) -> object:
        """The value of a literal, a constant or one of the agent's fields. For anything else, `None`."""
        match node:
            case ast.Constant(value=value):
                return value
            case ast.Tuple(elts=items) | ast.List(elts=items) | ast.Set(elts=items):
                return [self._value(item) for item in items]
            case ast.Name(id=name):
                return self._known.get(name)
            case ast.Attribute(value=owner, attr=name):
                return inspect.getattr_static(self._value(owner), name, None)
        return None


def _compared(values: list[object], *, chooses: bool = False) -> KeyUse:
    labels = source.strings_among(values) - {""}
    return KeyUse(labels, len(labels) if chooses else min(len(labels), 1))
