"""Turn agent folders, as `adk web` takes them, into pipelines."""

import difflib
import importlib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from footlights.adk import roots
from footlights.adk.pipeline import Pipeline
from footlights.compose.flow import build_flow
from footlights.errors import ConfigError
from footlights.folders.environment import load_env
from footlights.folders.faults import describe, place_in_toml
from footlights.folders.importing import importer_for
from footlights.text import read_text
from footlights.topology.config import read_config

__all__ = ["load_folder"]

logger = logging.getLogger("footlights.folders")

_YAML = "root_agent.yaml"
_CONFIG = "footlights.toml"
_FLOW = "flow.json"
_AGENT_FILES = ("agent.py", _YAML)
_AGENT_MODULES = ("agent.py", "agent/__init__.py")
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
            f"There is no agent in {folder}. An agent folder holds a {_YAML}, an agent.py that defines "
            f"`root_agent` or `app`, or an agent.py and a {_FLOW}. Give such a folder, or the one above it."
        )
    return found


def config_file_of(path: str | os.PathLike[str], name: str) -> Path:
    """Where the settings of one of `load_folder`'s pipelines are, or would be."""
    folder = _resolve(Path(path))
    if not _holds(folder, _AGENT_FILES) and _holds(folder / name, _AGENT_FILES + _PACKAGE_FILES):
        folder /= name
    return _config_file(folder) or folder / _CONFIG


def _resolve(path: Path) -> Path:
    path = Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 - pathlib's raises for `~unknown`.
    if not os.access(path, os.F_OK):
        raise ConfigError(f"There is no folder {path}.")
    if path.is_dir():
        return path
    if path.name not in (*_AGENT_FILES, _FLOW, "__init__.py"):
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
    root = _flow(folder) if _holds(folder, (_FLOW,)) else _root(folder)
    if root is None:
        return None
    config_file = _config_file(folder)
    config = read_config(config_file) if config_file else {}
    try:
        return Pipeline(root, **config)
    except ConfigError as error:
        place = place_in_toml(error, config_file) if config_file else folder
        raise ConfigError(f"{place}: {error}") from error
    except Exception as error:
        raise ConfigError(describe(error, folder)) from error


def _config_file(folder: Path) -> Path | None:
    """A file that is silently passed over would show what its author meant to hide."""
    if _holds(folder, (_CONFIG,)):
        return folder / _CONFIG
    files = {child.name.lower(): child for child in _children(folder)}
    if _CONFIG not in files:
        for name in difflib.get_close_matches(_CONFIG, files, cutoff=0.85):
            logger.warning("%s is not read. Did you mean to name it %s?", files[name], _CONFIG)
    return files.get(_CONFIG)


def _root(folder: Path) -> roots.Root | None:
    """Look where ADK looks, in its order: the package, its `agent` module, then the YAML file."""
    with _running_code_of(folder):
        importer = importer_for(folder.parent)
        module = importer.import_folder(folder.name)
        root = roots.exported(module)
        if root is None and _holds(folder, _AGENT_MODULES):
            module = importlib.import_module(f"{module.__name__}.agent")
            root = roots.exported(module)
        if root is None and _holds(folder, (_YAML,)):
            root = roots.from_yaml(folder / _YAML, importer)
    if root is None and (hasattr(module, "root_agent") or _holds(folder, _AGENT_FILES)):
        raise ConfigError(f"{module.__file__}: {roots.why_no_root(module)}")
    return root


def _flow(folder: Path) -> roots.Root:
    with _running_code_of(folder):
        module = importer_for(folder.parent).import_folder(folder.name)
        if _holds(folder, _AGENT_MODULES):
            module = importlib.import_module(f"{module.__name__}.agent")
    try:
        return roots.in_app_of(module, build_flow(read_text(folder / _FLOW), vars(module)))
    except Exception as error:  # Ours, the file system's, or ADK's about the graph.
        raise ConfigError(f"{folder / _FLOW}: {getattr(error, 'strerror', error)}") from error


@contextmanager
def _running_code_of(folder: Path) -> Iterator[None]:
    try:
        yield
    except roots.UnreadableError as error:
        raise ConfigError(str(error)) from error
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # The folder's code may raise anything, `SystemExit` above all.
        raise ConfigError(describe(error, folder)) from error
