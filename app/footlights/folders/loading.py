"""Turn agent folders, as `adk web` takes them, into pipelines."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from footlights.adk.pipeline import Pipeline
from footlights.adk.shapes import roots
from footlights.compose.flow.building import build_flow
from footlights.errors import ConfigError
from footlights.folders.environment import load_env, load_protections
from footlights.folders.faults import describe, place_in_toml
from footlights.folders.finding import (
    AGENT_FILES,
    AGENT_MODULES,
    CONFIG,
    FLOW,
    PACKAGE_FILES,
    YAML,
    agent_folders,
    config_file,
    flow_file,
    holds,
    resolve,
)
from footlights.folders.importing import importer_for
from footlights.text_files import read_text
from footlights.topology.config import read_config

__all__ = ["load_folder"]


def load_folder(path: str | os.PathLike[str]) -> dict[str, Pipeline | ConfigError]:
    """Load one agent folder, or each one in a folder, under the folder's name.

    One that fails gives its error and does not stop the others. Raises `ConfigError` if there are none.
    """
    folder = resolve(Path(path))
    candidates = agent_folders(folder)
    if folder not in candidates:
        load_protections(folder)
    # The packages inside a folder may all turn out to be shared code for the folder's own agent.
    found = _load_each(candidates, folder) or _load_each([] if folder in candidates else [folder], folder)
    if not found:
        raise ConfigError(
            f"There is no agent in {folder}. An agent folder holds a {YAML}, an agent.py that defines "
            f"`root_agent` or `app`, or an agent.py and a {FLOW}. Give such a folder, or the one above it."
        )
    return found


def _load_each(folders: list[Path], served: Path) -> dict[str, Pipeline | ConfigError]:
    found: dict[str, Pipeline | ConfigError] = {}
    for folder in folders:
        try:
            if holds(folder, AGENT_FILES + PACKAGE_FILES) and (pipeline := _load(folder, served)):
                found[folder.name] = pipeline
        except ConfigError as error:
            found[folder.name] = error
    return found


def _load(folder: Path, served: Path) -> Pipeline | None:
    """The folder's pipeline, or None for a package that only holds shared code."""
    load_env(folder)
    flow = flow_file(folder)
    root = _flow(folder, flow) if flow else _root(folder)
    if root is None:
        return None
    file = config_file(folder)
    if file is None and folder != served and holds(served, (CONFIG,)):
        raise ConfigError(f"{served / CONFIG} is not read. Each pipeline has its own: put one in {folder}.")
    config = read_config(file) if file else {}
    try:
        return Pipeline(root, **config)
    except ConfigError as error:
        place = place_in_toml(error, file) if file else folder
        raise ConfigError(f"{place}: {error}") from error
    except Exception as error:
        raise ConfigError(describe(error, folder)) from error


def _root(folder: Path) -> roots.Root | None:
    """Look where ADK looks, in its order: the package, its `agent` module, then the YAML file."""
    with _running_code_of(folder):
        importer = importer_for(folder.parent)
        module = importer.import_folder(folder.name)
        root = roots.exported(module)
        if root is None and holds(folder, AGENT_MODULES):
            module = importlib.import_module(f"{module.__name__}.agent")
            root = roots.exported(module)
        if root is None and holds(folder, (YAML,)):
            root = roots.from_yaml(folder / YAML, importer)
        if root is not None or holds(folder, AGENT_MODULES):
            root = roots.with_wrapper(module, root)
    if root is None and (hasattr(module, "root_agent") or holds(folder, AGENT_FILES)):
        raise ConfigError(f"{module.__file__}: {roots.why_no_root(module)}")
    return root


def _flow(folder: Path, file: Path) -> roots.Root:
    with _running_code_of(folder):
        module = importer_for(folder.parent).import_folder(folder.name)
        if holds(folder, AGENT_MODULES):
            module = importlib.import_module(f"{module.__name__}.agent")
    try:
        return roots.in_app_of(module, build_flow(read_text(file), vars(module)))
    except Exception as error:  # Ours, the file system's, or ADK's about the graph.
        raise ConfigError(f"{file}: {getattr(error, 'strerror', error)}") from error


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
