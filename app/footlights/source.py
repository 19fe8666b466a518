"""Opens the author's own functions for reading. Nothing here runs them."""

import ast
import dis
import inspect
import linecache
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType, FunctionType
from typing import Any, TypeAlias

Definition: TypeAlias = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda

_LIBRARIES = ("google.adk", "pydantic", "builtins", "abc", "typing")


class Syntax:
    """A function's syntax tree, which can also be walked upwards."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.parents = {child: node for node in ast.walk(definition) for child in ast.iter_child_nodes(node)}

    def loads(self, name: str) -> list[ast.Name]:
        """Each place where a variable is read."""
        names = (node for node in self.parents if isinstance(node, ast.Name))
        return [node for node in names if node.id == name and isinstance(node.ctx, ast.Load)]

    def returned(self) -> list[ast.expr]:
        """What it may return, other than `None`. The functions defined inside it do not count."""
        if isinstance(self.definition, ast.Lambda):
            values: list[ast.expr | None] = [self.definition.body]
        else:
            own = (node for node in self.parents if self._owner(node) is self.definition)
            values = [node.value for node in own if isinstance(node, ast.Return)]
        return [each for each in values if each and not (isinstance(each, ast.Constant) and not each.value)]

    def _owner(self, node: ast.AST) -> ast.AST:
        while not isinstance(node := self.parents[node], Definition):
            pass
        return node


def function_of(thing: object) -> FunctionType | None:
    """The Python function behind a method, a `partial` or a callable object."""
    if isinstance(thing, partial):
        return function_of(thing.func)
    found = getattr(thing, "__func__", thing)
    if not isinstance(found, FunctionType | type) and callable(found):
        found = type(found).__call__
    return found if isinstance(found, FunctionType) else None


def syntax_of(function: FunctionType) -> Syntax | None:
    """`None` if the source is not at hand."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    found = _definitions(source).get((code.co_firstlineno, code.co_name), [])
    if len(found) > 1:  # Lambdas on one line.
        spans = set(code.co_positions())
        found = [each for each in found if isinstance(each, ast.Lambda) and _span(each.body) in spans]
        found = sorted(found, key=lambda each: each.col_offset)[:1]
    return Syntax(found[0]) if found else None


def _span(node: ast.expr) -> tuple[int | None, ...]:
    return node.lineno, node.end_lineno, node.col_offset, node.end_col_offset


@lru_cache(maxsize=32)
def _definitions(source: str) -> dict[tuple[int, str], list[Definition]]:
    found: dict[tuple[int, str], list[Definition]] = defaultdict(list)
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Lambda):
                found[node.lineno, "<lambda>"].append(node)
            elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
                first = node.decorator_list[0] if node.decorator_list else node
                found[first.lineno, node.name].append(node)
    return found


def methods_of(thing: object) -> list[FunctionType]:
    """The methods that the author wrote for an object's class."""
    classes = (base for base in type(thing).__mro__ if not base.__module__.startswith(_LIBRARIES))
    members = (getattr(each, "__func__", each) for base in classes for each in vars(base).values())
    return [each for each in members if isinstance(each, FunctionType) and not _is_library(each)]


def outer_values(function: FunctionType) -> dict[str, Any]:
    """The variables that a function takes from around it: from its module, or from an enclosing function."""
    module = function.__globals__
    values = {name: module[name] for name in names_in(function) if name in module}
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    # Python sorts these by name, but the order in which agents are named hints at the order they run in.
    for name in (
        (step.argval for step in dis.get_instructions(function) if step.opcode in dis.hasfree)
        if cells
        else ()
    ):
        with suppress(KeyError, ValueError):  # It is the function's own variable, or has no value yet.
            values[name] = cells[name].cell_contents
    return values


def with_helpers(functions: Iterable[FunctionType]) -> list[FunctionType]:
    """These functions, and those of the same package that they use."""
    found = list(dict.fromkeys(functions))
    for function in found:
        for value in outer_values(function).values():
            if isinstance(value, FunctionType) and _package(value) == _package(function):
                found += [] if value in found else [value]
    return found


def names_in(function: FunctionType) -> list[str]:
    """The global variables and the attributes that a function names, in the order that it does."""
    return [name for code in _codes(function.__code__) for name in code.co_names]


def strings_in(functions: Iterable[FunctionType]) -> frozenset[str]:
    """The strings that some functions and their helpers hold. Any of them may be a state key."""
    values: list[object] = []
    for function in with_helpers(functions):
        values += (constant for code in _codes(function.__code__) for constant in code.co_consts)
        values += [*outer_values(function).values(), function.__defaults__]
    return strings_among(values)


def strings_among(values: Iterable[object]) -> frozenset[str]:
    groups = (each if isinstance(each, tuple | list | set | frozenset | dict) else [each] for each in values)
    return frozenset(each for group in groups for each in group if isinstance(each, str))


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _codes(inner)


def _package(function: FunctionType) -> str:
    return (function.__module__ or "").partition(".")[0]


def _is_library(function: FunctionType) -> bool:
    return (function.__module__ or "").startswith(_LIBRARIES)
