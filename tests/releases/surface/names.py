"""Finds the dotted paths that a release documents or exports."""

import ast
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import footlights
from tests.releases.surface.python import EVENTS, EVENTS_ALIAS, resolve


def public_paths():
    events = [
        f"{module}.{name}" for module in (EVENTS, EVENTS_ALIAS) for name in _defined_in(resolve(EVENTS))
    ]
    names = {*_exported(), *_documented(), *events}
    return sorted(names | {name.rpartition(".")[0] for name in names} | {"footlights.events"})


def _exported():
    below = [each.name for each in pkgutil.walk_packages(footlights.__path__, "footlights.")]
    for module in ("footlights", *below):
        yield from (f"{module}.{name}" for name in getattr(import_module(module), "__all__", ()))


def _documented():
    checkout = Path(footlights.__file__).parents[2]
    text = "\n".join(page.read_text() for page in (checkout / "README.md", *checkout.glob("docs/*.md")))
    paths = re.findall(r"\bfootlights(?:\.\w+)+", text)
    for module, names in re.findall(r"from (footlights[\w.]*) import (\([^)]+\)|[\w, ]+)", text):
        paths += [f"{module}.{name}" for name in re.findall(r"\w+", names)]
    # Some only look like paths: `footlights.toml`, and the attributes of spans.
    return [path for path in paths if resolve(path) is not None]


def _defined_in(module):
    """For a module with no `__all__`: its public names, less those that it imports."""
    imports = [each for each in ast.walk(ast.parse(inspect.getsource(module))) if isinstance(each, ast.alias)]
    imported = {each.asname or each.name for each in imports}
    own = [name for name in vars(module) if not name.startswith("_") and name not in imported]
    return getattr(module, "__all__", own)
