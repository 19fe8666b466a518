"""Turn agent folders, as `adk web` takes them, into pipelines."""

import importlib
import io
import os
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

from google.adk.agents import config_agent_utils
from google.adk.apps import App
from google.adk.workflow import BaseNode

from footlights.adk.environment import load_env
from footlights.adk.faults import describe
from footlights.adk.importing import Importer, importer_for
from footlights.adk.pipeline import Pipeline
from footlights.errors import ConfigError
from footlights.text import read_text
from footlights.topology.config import read_config

__all__ = ["load_folder"]

_YAML = "root_agent.yaml"
_CONFIG = "footlights.toml"
_AGENT_FILES = ("agent.py", _YAML)
_PACKAGE_FILES = ("__init__.py", "agent/__init__.py")  # An agent may be in these, but need not be.


def load_folder(path: str | os.PathLike[str]) -> dict[str, Pipeline | ConfigError]:
    """Load one agent folder, or each one in a folder, under the folder's name.

    One that fails gives its error and does not stop the others. Raises `ConfigError` if there are none.
    """
    folder = _resolve(Path(path))
    found = {} if _holds(folder, _AGENT_FILES) else _load_each(_children(folder))
    found = found or _load_each([folder])
    if not found:
        raise ConfigError(
            f"There is no agent in {folder}. An agent folder holds a {_YAML}, or an agent.py that "
            "defines `root_agent` or `app`. Give such a folder, or the folder just above it."
        )
    return found


def _resolve(path: Path) -> Path:
    path = Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 - pathlib's raises for `~unknown`.
    if not os.access(path, os.F_OK):
        raise ConfigError(f"There is no folder {path}.")
    if path.is_dir():
        return path
    if path.name not in (*_AGENT_FILES, "__init__.py"):
        raise ConfigError(f"{path} is a file. Give the folder that holds agent.py or {_YAML}.")
    return path.parent


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(child for child in folder.iterdir() if not child.name.startswith((".", "__")))
    except OSError as error:
        raise ConfigError(f"Cannot read {folder}: {error.strerror}.") from error


def _holds(folder: Path, names: tuple[str, ...]) -> bool:
    return any(os.access(folder / name, os.F_OK) for name in names)


def _load_each(folders: list[Path]) -> dict[str, Pipeline | ConfigError]:
    found: dict[str, Pipeline | ConfigError] = {}
    for folder in folders:
        try:
            if _holds(folder, _AGENT_FILES + _PACKAGE_FILES) and (pipeline := _load(folder)):
                found[folder.name] = pipeline
        except ConfigError as error:
            found[folder.name] = error
    return found


def _load(folder: Path) -> Pipeline | None:
    """The folder's pipeline, or None for a package that only holds shared code."""
    load_env(folder)
    root = _root(folder)
    if root is None:
        return None
    has_config = _holds(folder, (_CONFIG,))
    config = read_config(folder / _CONFIG) if has_config else {}
    try:
        return Pipeline(root, **config)
    except ConfigError as error:
        raise ConfigError(f"{folder / _CONFIG if has_config else folder}: {error}") from error
    except Exception as error:
        raise ConfigError(describe(error, folder)) from error


def _root(folder: Path) -> BaseNode | App | None:
    """Look where ADK looks, in its order: the package, its `agent` module, then the YAML file."""
    try:
        importer = importer_for(folder.parent)
        module = importer.import_folder(folder.name)
        if _exported(module) is None and _holds(folder, ("agent.py", "agent/__init__.py")):
            module = importlib.import_module(f"{module.__name__}.agent")
        root = _exported(module)
        if root is None and _holds(folder, (_YAML,)):
            root = _from_yaml(folder / _YAML, importer)
    except _UnreadableError as error:
        raise ConfigError(str(error)) from error
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # The folder's code may raise anything, `SystemExit` above all.
        raise ConfigError(describe(error, folder)) from error
    if root is None and (hasattr(module, "root_agent") or _holds(folder, _AGENT_FILES)):
        raise ConfigError(f"{module.__file__}: {_why_no_root(module)}")
    return root


def _exported(module: ModuleType) -> BaseNode | App | None:
    if isinstance(app := getattr(module, "app", None), App):
        return app
    root = getattr(module, "root_agent", None)
    return root if isinstance(root, BaseNode | App) else None


def _why_no_root(module: ModuleType) -> str:
    if hasattr(module, "root_agent"):
        return f"`root_agent` is a {type(module.root_agent).__name__}, not an ADK agent, Workflow or App."
    agents = [name for name, value in vars(module).items() if isinstance(value, BaseNode | App)]
    likely = agents[-1] if agents else "Agent(...)"
    return f"it defines no `root_agent` or `app`. Add a line like `root_agent = {likely}`."


class _UnreadableError(Exception):
    """A YAML file cannot be read as text. The message names it."""


def _from_yaml(file: Path, importer: Importer) -> BaseNode:
    # ADK follows references to other files and to code by itself, and has no hook for either.
    with patch.multiple(config_agent_utils, create=True, open=_open_text, importlib=importer):
        return config_agent_utils.from_config(str(file))


def _open_text(file: str, *_: object, **__: object) -> io.StringIO:
    try:
        return io.StringIO(read_text(Path(file)))
    except (OSError, ValueError) as error:
        raise _UnreadableError(f"{file}: {getattr(error, 'strerror', error)}") from error
