"""Import agent folders, whatever they are called.

A folder is normally imported under its own name, with its parent on `sys.path`, as ADK does it. When that
name is taken (by `json`, say, or by a folder from somewhere else) it goes into a private package instead,
and the `import` statements in its files are pointed there.
"""

import builtins
import importlib
import importlib.util
import re
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

_PRIVATE = "_footlights_agents_"
_DOT = "\N{MIDDLE DOT}"  # Stands for a dot in a folder's name, which Python would take for a separator.


class Importer:
    """Imports the folders and modules of one directory."""

    def __init__(self, directory: Path, others: Sequence["Importer"]) -> None:
        self._directory = directory
        self._package = f"{_PRIVATE}{len(others)}"
        self._names = _importable(directory)
        self._apart = any(self._names & other._names for other in others)
        sys.modules[self._package] = importlib.util.module_from_spec(_package_spec(self._package, directory))
        sys.meta_path.insert(0, self)
        if not self._apart and str(directory) not in sys.path:
            sys.path.append(str(directory))  # Last, so that a folder called `openai` hides nothing.

    def import_folder(self, name: str) -> ModuleType:
        importlib.invalidate_caches()
        return importlib.import_module(name if self._is_plain(name) else self._private(name))

    def import_module(self, name: str) -> ModuleType:
        """`importlib.import_module`, as code in this directory means it."""
        return importlib.import_module(f"{self._package}.{name}" if self._is_private(name) else name)

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        """Python's import hook, for the private package."""
        parent, _, tail = name.rpartition(".")
        if parent.partition(".")[0] != self._package:
            return None
        folder = self._directory / tail.replace(_DOT, ".")
        is_folder = parent == self._package and folder.is_dir()
        spec = _package_spec(name, folder) if is_folder else PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, vars(builtins) | {"__import__": self._import})
        return spec

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,  # noqa: A002 - the signature of `__import__`.
        locals: Mapping[str, Any] | None = None,  # noqa: A002
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        if level or not self._is_private(name, fromlist or ()):
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self._package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[self._private(name.partition(".")[0])]

    def _private(self, name: str) -> str:
        return f"{self._package}.{name.replace('.', _DOT)}"

    def _is_plain(self, name: str) -> bool:
        """Whether an ordinary import of this name finds what is in this directory."""
        return not self._apart and "." not in name and _homes(name) == {self._directory}

    def _is_private(self, name: str, members: Sequence[str] = ()) -> bool:
        top, *rest = name.split(".")
        if not _has_module(self._directory, top) or self._is_plain(top):
            return False
        if _homes(top) <= _importers.keys():  # No library has the name.
            return True
        # In a folder called `json`, `import json` means the library and `import json.tools` the folder.
        return any(_has_module(self._directory / top, member) for member in rest[:1] or members)


class _Loader(SourceFileLoader):
    """Gives a module its own builtins, so that imports inside its functions are redirected too."""

    def __init__(self, name: str, path: str, own_builtins: dict[str, Any]) -> None:
        super().__init__(name, path)
        self._builtins = own_builtins

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._builtins
        super().exec_module(module)


_importers: dict[Path, Importer] = {}


def importer_for(directory: Path) -> Importer:
    if directory not in _importers:
        _importers[directory] = Importer(directory, list(_importers.values()))
    return _importers[directory]


def without_private_package(message: str) -> str:
    """A message with modules named as their author knows them."""
    return re.sub(rf"{_PRIVATE}\d+\.", "", message)


def _package_spec(name: str, folder: Path) -> ModuleSpec:
    init = folder / "__init__.py"
    # The private package itself only stands for a directory, whose `__init__.py` is not ours to run.
    spec = importlib.util.spec_from_file_location(name, init) if "." in name and init.is_file() else None
    spec = spec or ModuleSpec(name, None)
    spec.submodule_search_locations = [str(folder)]
    return spec


def _homes(name: str) -> set[Path]:
    """The directories in which an ordinary import finds a top-level name."""
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # Already imported, but not from a file.
        return {Path()}
    if spec is None:
        return set()
    return {Path(place).parent for place in spec.submodule_search_locations or [spec.origin or ""]}


def _has_module(directory: Path, name: str) -> bool:
    return (directory / name).is_dir() or (directory / f"{name}.py").is_file()


def _importable(directory: Path) -> set[str]:
    names = {entry.name.removesuffix(".py") for entry in directory.glob("[!._]*")}
    return {name for name in names if _has_module(directory, name)}
