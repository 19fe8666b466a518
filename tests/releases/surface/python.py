"""The Python names: what each is, and its members and arguments."""

import ast
import dataclasses
import inspect
import pkgutil
import textwrap
from importlib import import_module
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from tests.releases.surface.listing import REQUIRED

EVENTS, EVENTS_ALIAS = "footlights.client.events", "footlights.protocols.looopy.models"
_SPECIAL = (
    "call", "iter", "aiter", "enter", "exit", "aenter", "aexit",
    "rshift", "rrshift", "or", "ror", "floordiv", "rfloordiv",
)  # fmt: skip


def resolve(path):
    """What is at a dotted path, or `None`."""
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError):
        return None


def pinned_paths(surface):
    return [
        item.removeprefix("python ") for item in surface if item.startswith("python ") and " > " not in item
    ]


def items(paths):
    found = {path: thing for path in paths if (thing := resolve(path)) is not None}
    for path, thing in found.items():
        module, _, name = path.rpartition(".")
        traits = ["in __all__"] if name in getattr(found.get(module), "__all__", ()) else []
        if module == EVENTS_ALIAS:
            yield f"python {path}", [f"is events.{name}"] if thing is resolve(f"{EVENTS}.{name}") else []
        elif inspect.ismodule(thing):
            yield f"python {path}", traits + ["importable"] * _is_importable(path)
        else:
            yield from describe(f"python {path}", thing, traits, found)


def describe(item, thing, traits=(), public=None):
    """An item and its parts. A class's bases count if they are in `public`, or are not ours."""
    if inspect.isclass(thing) and _is_ours(thing):
        yield item, [*traits, "class", *_bases(thing, public or {})]
        yield from _constructor(item, thing)
        yield from _members(item, thing)
    elif inspect.isfunction(thing):
        yield item, [*traits, _calling(thing)]
        yield from _arguments(item, _parameters(thing))
    else:
        yield item, [*traits, *words(thing)]


def words(annotation):
    """The values of each `Literal` in a type."""
    if get_origin(annotation) is Literal:
        return [f"takes {word!r}" for word in get_args(annotation)]
    return list(dict.fromkeys(word for inner in get_args(annotation) for word in words(inner)))


def field_traits(field):
    """Those of a pydantic field."""
    default = REQUIRED if field.is_required() else f"default {field.get_default(call_default_factory=True)!r}"
    return [default, *words(field.annotation)]


def _is_ours(kind):
    return kind.__module__.partition(".")[0] in ("footlights", "tests")


def _is_importable(path):
    try:
        return bool(import_module(path))
    except ImportError:
        return False


def _bases(kind, public):
    for base in kind.__mro__[1:]:
        if _is_ours(base):
            paths = [path for path, thing in public.items() if thing is base and EVENTS_ALIAS not in path]
            yield from (f"extends {path}" for path in paths)
        elif base.__name__ in ("Exception", "BaseModel", "BaseLlm", "BasePlugin"):
            yield f"extends {base.__name__}"


def _calling(function):
    if inspect.isasyncgenfunction(function):
        return "sync"  # Like a plain function that returns an iterator, it is not awaited.
    return "async" if inspect.iscoroutinefunction(function) else "sync"


def _parameters(function):
    return list(inspect.signature(function).parameters.values())


def _constructor(item, kind):
    if _is_ours(next(base for base in kind.__mro__ if "__init__" in vars(base))):
        yield from _arguments(item, _parameters(kind.__init__)[1:])
    elif issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{item} > {name}", [f"as {field.alias or name}", *field_traits(field)]
    elif issubclass(kind, Exception):
        yield f"{item} > *", ["from position 0"]


def _arguments(item, parameters):
    for position, each in enumerate(parameters):
        default = REQUIRED if each.default is each.empty else f"default {each.default!r}"
        rest = [default, *words(each.annotation)]
        match each.kind:
            case each.POSITIONAL_ONLY:
                yield f"{item} > #{position}", [f"position {position}", *rest]
            case each.POSITIONAL_OR_KEYWORD:
                yield f"{item} > {each.name}", [f"position {position}", "by name", *rest]
            case each.KEYWORD_ONLY:
                yield f"{item} > {each.name}", ["by name", *rest]
            case each.VAR_POSITIONAL:
                yield f"{item} > *", [f"from position {position}", *words(each.annotation)]
            case each.VAR_KEYWORD:
                yield f"{item} > **", []


def _members(item, kind):
    ours = [base for base in kind.__mro__ if _is_ours(base)]
    names = {name for base in ours for name in (*vars(base), *_set_on_self(base))}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if issubclass(kind, BaseModel):
        names = {name for name in names if not name.startswith("model_")}
        if any("__init__" in vars(base) for base in ours):  # Else the fields are listed as its arguments.
            names |= {name for base in ours for name in inspect.get_annotations(base)}
    for name in sorted(names):
        if not name.startswith("_") or (name.startswith("__") and name.strip("_") in _SPECIAL):
            yield from _member(f"{item} > .{name}", kind, name)


def _member(item, kind, name):
    member = getattr(kind, name, None)
    if not inspect.isroutine(member):
        yield item, ["attribute"]
        return
    parameters = _parameters(member)[inspect.isfunction(inspect.getattr_static(kind, name)) :]
    if name.startswith("__"):  # Python passes these by position.
        parameters = [
            each.replace(kind=each.POSITIONAL_ONLY) if each.kind is each.POSITIONAL_OR_KEYWORD else each
            for each in parameters
        ]
    yield item, [_calling(member)]
    yield from _arguments(item, parameters)


def _set_on_self(kind):
    """Attributes such as `task.status`, which only an instance has."""
    for method in filter(inspect.isfunction, vars(kind).values()):
        if inspect.unwrap(method).__code__.co_filename.endswith(".py"):  # Not one that `dataclass` made.
            for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(method)))):
                match node:
                    case ast.Attribute(ast.Name("self"), name, ast.Store()):
                        yield name
