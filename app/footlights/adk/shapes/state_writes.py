"""The state keys that a node's code may write, as far as its source spells them out."""

import ast
import enum
import inspect
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import islice, product
from types import FunctionType
from typing import TypeAlias, TypeVar

from google.adk.workflow import BaseNode

from footlights import source
from footlights.adk.shapes import fluent
from footlights.adk.shapes.state_reads import code_of
from footlights.adk.shapes.tags import tag_of
from footlights.blocking.reach import Reach

T = TypeVar("T")
_Seen: TypeAlias = frozenset[object]

_STATES = {"state", "state_delta", "stateDelta"}
_MOST_SPELLINGS = 200


def keys_written(node: BaseNode) -> frozenset[str]:
    """By its tools, callbacks, function or methods, and their helpers. Its `output_key` is not among them."""
    keys, updater = fluent.updates(node)
    found = {*tag_of(node).sets, *keys, *(keys_returned(updater) if updater else ())}
    for thing in (*filter(callable, code_of(node)), *_bound_methods(node, *getattr(node, "tools", ()))):
        reach = Reach(thing)
        if any(map(_may_write, reach.functions)):
            found.update(_Code(thing, reach).written())
    return frozenset(found)


def keys_returned(function: object) -> frozenset[str]:
    """The keys of the dicts that a function returns."""
    code = _Code(function, Reach(function))
    inner = source.function_of(function)
    return frozenset(code.returned(inspect.unwrap(inner), frozenset()) if inner else ())


def _bound_methods(*owners: object) -> list[object]:
    authored = (each for each in owners if not inspect.isroutine(each) and not isinstance(each, partial))
    return [method.__get__(each) for each in authored for method in source.methods_of(each)]


def _may_write(function: FunctionType) -> bool:
    """A quick test, which spares most functions from being parsed."""
    words = [*source.names_in(function), *function.__code__.co_varnames]
    return not _STATES.isdisjoint(words) or "Event" in words or "EventActions" in words


class _Code:
    """A callable and its helpers. Each method that takes `seen` follows variables, but none of them twice."""

    def __init__(self, start: object, reach: Reach) -> None:
        self._start = start
        self._syntax = {each: syntax for each in reach.functions if (syntax := source.syntax_of(each))}
        self._homes = {node: each for each, syntax in self._syntax.items() for node in syntax.parents}
        self._calls = [node for node in self._homes if isinstance(node, ast.Call)]

    def written(self) -> Iterator[str]:
        none: _Seen = frozenset()
        for node in self._homes:
            holder, keys = self._change(node, none)
            if holder and self._is_state(holder, none):
                yield from keys
            match node:
                case ast.Call(func=function, keywords=keywords) if _name(function).startswith("Event"):
                    for given in (each.value for each in keywords if each.arg in _STATES):
                        yield from self._keys(given, none)
                case ast.Assign(targets=[ast.Attribute(attr="state_delta")], value=given):
                    yield from self._keys(given, none)

    def returned(self, function: FunctionType, seen: _Seen) -> Iterator[str]:
        for value in self._syntax[function].returned() if function in self._syntax else ():
            yield from self._keys(value, seen)

    def _mark(self, node: ast.expr) -> object:
        """Every use of one variable has the same."""
        return (self._homes[node], node.id) if isinstance(node, ast.Name) else node

    def _change(self, node: ast.AST, seen: _Seen) -> tuple[ast.expr | None, Iterable[str]]:
        """If this changes a mapping: the mapping, and the keys."""
        match node:
            case (
                ast.Subscript(value=holder, slice=key, ctx=ast.Store())
                | ast.Call(
                    func=ast.Attribute(value=holder, attr="setdefault" | "__setitem__"), args=[key, *_]
                )
            ):
                return holder, self._strings(key, seen)
            case ast.Call(func=ast.Attribute(value=holder, attr="update")):
                return holder, self._keys_given(node, seen)
            case ast.AugAssign(target=holder, op=ast.BitOr(), value=given):
                return holder, self._keys(given, seen)
        return None, ()

    def _is_state(self, node: ast.expr, seen: _Seen) -> bool:
        if isinstance(node, ast.Attribute):
            return node.attr in _STATES and _name(node.value) != "self"
        if not isinstance(node, ast.Name) or (mark := self._mark(node)) in seen:
            return False
        return any(self._is_state(each, seen | {mark}) for each in self._assigned(node))

    def _keys(self, node: ast.expr, seen: _Seen) -> Iterator[str]:
        """Of a mapping."""
        if (mark := self._mark(node)) in seen:
            return
        seen |= {mark}
        match node:
            case ast.Dict(keys=keys, values=values):
                for key, value in zip(keys, values, strict=True):
                    yield from self._strings(key, seen) if key else self._keys(value, seen)
            case ast.DictComp(key=key):
                yield from self._strings(key, seen)
            case ast.Call(func=ast.Name(id="dict")):
                yield from self._keys_given(node, seen)
            case ast.Call(func=called):
                for function in (each for each in self._syntax if each.__name__ == _name(called)):
                    yield from self.returned(function, seen)
            case ast.IfExp(body=one, orelse=other) | ast.BinOp(left=one, right=other):
                yield from (key for each in (one, other) for key in self._keys(each, seen))
            case ast.Await(value=given):
                yield from self._keys(given, seen)
            case ast.Name():
                yield from self._keys_put_in(node, seen)
        for known in self._known(node):
            yield from source.strings_among([known]) if isinstance(known, dict) else ()

    def _keys_put_in(self, variable: ast.Name, seen: _Seen) -> Iterator[str]:
        yield from (key for each in self._assigned(variable) for key in self._keys(each, seen))
        for node in self._syntax[self._homes[variable]].parents:
            holder, added = self._change(node, seen)
            yield from added if isinstance(holder, ast.Name) and holder.id == variable.id else ()

    def _keys_given(self, call: ast.Call, seen: _Seen) -> Iterator[str]:
        """To `dict` or `update`."""
        yield from (each.arg for each in call.keywords if each.arg)
        for given in (*call.args, *(each.value for each in call.keywords if not each.arg)):
            yield from self._keys(given, seen)

    def _strings(self, node: ast.expr, seen: _Seen) -> Iterator[str]:
        """What a key may be. For a collection, what its items may be."""
        if (mark := self._mark(node)) in seen:
            return
        seen |= {mark}
        options: list[ast.expr] = []
        match node:
            case ast.JoinedStr(values=parts):
                yield from self._joined(parts, seen)
            case ast.BinOp(left=left, op=ast.Add(), right=right):
                yield from self._joined([left, right], seen)
            case ast.Call(func=ast.Attribute(value=mapping, attr="items" | "keys")):
                yield from self._keys(mapping, seen)
            case ast.FormattedValue(value=value):
                options = [value]
            case ast.IfExp(body=one, orelse=other):
                options = [one, other]
            case ast.Tuple(elts=options) | ast.List(elts=options) | ast.Set(elts=options):
                pass
            case ast.Name():
                options = list(self._assigned(node))
        yield from (text for each in options for text in self._strings(each, seen))
        yield from map(str.__str__, source.strings_among(self._known(node)))

    def _joined(self, parts: list[ast.expr], seen: _Seen) -> Iterator[str]:
        return map(
            "".join, islice(product(*(set(self._strings(each, seen)) for each in parts)), _MOST_SPELLINGS)
        )

    def _assigned(self, variable: ast.Name) -> Iterator[ast.expr]:
        """What a variable is given: by an assignment, by a loop over it, or as a helper's argument."""
        function = self._homes[variable]
        for node in self._syntax[function].parents:
            match node:
                case (
                    ast.Assign(targets=[ast.Name(id=name)], value=value)
                    | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
                    | ast.NamedExpr(target=ast.Name(id=name), value=value)
                    | ast.For(target=ast.Name(id=name) | ast.Tuple(elts=[ast.Name(id=name), _]), iter=value)
                    | ast.comprehension(target=ast.Name(id=name), iter=value)
                ) if name == variable.id:
                    yield value
        for call in (each for each in self._calls if _name(each.func) == function.__name__):
            named = {each.arg: each.value for each in call.keywords if each.arg}
            if given := _arguments(function, call.args, named).get(variable.id):
                yield given

    def _known(self, node: ast.expr) -> list[object]:
        """The value of a literal, a constant, a default, or a field of the object whose method this is."""
        match node:
            case ast.Constant(value=value):
                return [value]
            case ast.Name(id=name):
                scope = self._scope(self._homes[node])
                return [scope[name]] if name in scope else []
            case ast.Attribute(value=owner, attr=name):
                return [_attribute(each, name) for each in self._known(owner)]
        return []

    def _scope(self, function: FunctionType) -> Mapping[str, object]:
        parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
        values = source.outer_values(function) | {each.name: each.default for each in parameters}
        start = self._start
        if isinstance(start, partial):
            if source.function_of(start) is function:
                values |= _arguments(function, start.args, start.keywords)
            start = start.func
        return values | {"self": getattr(start, "__self__", start)}


def _arguments(function: FunctionType, given: Iterable[T], named: Mapping[str, T]) -> dict[str, T]:
    code = function.__code__
    names = [name for name in code.co_varnames[: code.co_argcount] if name not in ("self", "cls")]
    return dict(zip(names, given, strict=False)) | dict(named)


def _attribute(owner: object, name: str) -> object:
    if isinstance(owner, enum.EnumType):
        return owner.__members__.get(name)
    return owner.value if isinstance(owner, enum.Enum) else inspect.getattr_static(owner, name, None)


def _name(node: ast.expr) -> str:
    return node.id if isinstance(node, ast.Name) else node.attr if isinstance(node, ast.Attribute) else ""
