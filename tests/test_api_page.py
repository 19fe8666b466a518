"""docs/api.md has every public name, with its true signature."""

import inspect
import re
from functools import reduce
from importlib import import_module

import pytest

from tests.support.manual import ROOT

PAGE = (ROOT / "docs/api.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^## `([\w.]+)`\n(.*?)(?=^## |\Z)", PAGE, re.MULTILINE | re.DOTALL))
ENTRY = re.compile(r"^- `((?:async )?([\w.]+)[^`]*)`", re.MULTILINE)
PUBLIC = ["footlights", "footlights.emit", "footlights.testing", "footlights.client"]
# Users never construct the first three, and configuration.md has the keywords of the last.
WITHOUT_SIGNATURE = {"Step", "Task", "AsyncTask", "Settings"}


def entry_for(name, value):
    if name in WITHOUT_SIGNATURE or not callable(value):
        return name
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):  # A plain exception.
        return name
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(value).parameters.values()
        if each.name != "self"
    ]
    return f"{'async ' if inspect.iscoroutinefunction(value) else ''}{name}{inspect.Signature(parameters)}"


def members(cls, exports):
    """Its public methods and properties, less those of another export or of a library's class."""
    bases = [each for each in cls.__mro__[1:] if each in exports or not is_ours(each)]
    return [
        name
        for name, value in inspect.getmembers_static(cls)
        if not name.startswith(("_", "model_"))
        and hasattr(value, "__get__")
        and not any(hasattr(base, name) for base in bases)
    ]


def is_ours(cls):
    return cls.__module__.startswith("footlights")


@pytest.mark.parametrize("module", SECTIONS)
def test_each_signature_is_true(module):
    entries = ENTRY.findall(SECTIONS[module])
    assert entries
    for written, name in entries:
        assert written == entry_for(name, reduce(getattr, name.split("."), import_module(module)))


@pytest.mark.parametrize("module", PUBLIC)
def test_no_public_name_is_missing(module):
    exports = {name: getattr(import_module(module), name) for name in import_module(module).__all__}
    public = set(exports)
    for name, value in exports.items():
        if inspect.isclass(value):
            public |= {f"{name}.{member}" for member in members(value, exports.values())}
    assert public == {name for _, name in ENTRY.findall(SECTIONS[module])}
