"""The rules for what is an agent folder, and where its files are. Nothing here runs a folder's code."""

import difflib
import logging
import os
from pathlib import Path

from footlights.errors import ConfigError

logger = logging.getLogger("footlights.folders")

YAML = "root_agent.yaml"
CONFIG = "footlights.toml"
FLOW = "flow.json"
AGENT_FILES = ("agent.py", YAML)
AGENT_MODULES = ("agent.py", "agent/__init__.py")
PACKAGE_FILES = ("__init__.py", "agent/__init__.py")  # An agent may be in these, but need not be.


def agent_folders(folder: Path) -> list[Path]:
    """The folders that may hold a pipeline: this one, or else those inside it."""
    inside = [] if holds(folder, AGENT_FILES) else _children(folder)
    return [each for each in inside if holds(each, AGENT_FILES + PACKAGE_FILES)] or [folder]


def resolve(path: Path) -> Path:
    path = Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 - pathlib's raises for `~unknown`.
    if not os.access(path, os.F_OK):
        raise ConfigError(f"There is no folder {path}.")
    if path.is_dir():
        return path
    if path.name not in (*AGENT_FILES, FLOW, "__init__.py"):
        raise ConfigError(f"{path} is a file. Give the folder that holds agent.py or {YAML}.")
    return path.parent


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(child for child in folder.iterdir() if not child.name.startswith((".", "__")))
    except OSError as error:
        raise ConfigError(f"Cannot read {folder}: {error.strerror}.") from error


def holds(folder: Path, names: tuple[str, ...]) -> bool:
    return any(os.access(folder / name, os.F_OK) for name in names)


def config_file(folder: Path) -> Path | None:
    """The folder's `footlights.toml`. Warns of a near miss, since an unread file hides nothing."""
    if holds(folder, (CONFIG,)):
        return folder / CONFIG
    files = {child.name.lower(): child for child in _children(folder)}
    if CONFIG not in files:
        for name in difflib.get_close_matches(CONFIG, files, cutoff=0.85):
            logger.warning("%s is not read. Did you mean to name it %s?", files[name], CONFIG)
    return files.get(CONFIG)
