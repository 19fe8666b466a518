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
    return [child for child in _entries(folder) if not child.name.startswith((".", "__"))]


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise ConfigError(f"Cannot read {folder}: {error.strerror}.") from error


def holds(folder: Path, names: tuple[str, ...]) -> bool:
    return any(os.access(folder / name, os.F_OK) for name in names)


def config_file(folder: Path) -> Path | None:
    """The folder's `footlights.toml`."""
    return _file_named(CONFIG, folder)


def flow_file(folder: Path) -> Path | None:
    return _file_named(FLOW, folder)


def _file_named(name: str, folder: Path) -> Path | None:
    """In any letter case. A near miss is an error, since an unread file hides nothing."""
    files = _entries(folder)
    found = sorted((file for file in files if file.name.lower() == name), key=lambda file: file.name != name)
    for file in [*found[1:], *(file for file in files if _is_misnamed(file.name.lower(), name))]:
        if not found and file.is_file() and file.stat().st_size:
            raise ConfigError(f"{file} is not read. Name it {name}, or move it away.")
        logger.warning("%s is not read. Did you mean to name it %s?", file, name)
    return found[0] if found else None


def _is_misnamed(given: str, name: str) -> bool:
    """A slip of the finger or an editor's `.txt`, but not a copy such as `footlights.toml.bak`."""
    stem, _, suffix = name.partition(".")
    given_stem, *suffixes = given.strip(". ").removesuffix(".txt").split(".")
    is_close = difflib.SequenceMatcher(None, given_stem, stem).ratio() >= 0.9
    is_of_kind = all(difflib.SequenceMatcher(None, each, suffix).ratio() >= 0.75 for each in suffixes)
    return given != name and is_close and is_of_kind and bool(suffixes) and not given.endswith(".jsonl")
