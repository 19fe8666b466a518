"""`.env` files: found where ADK finds them, and read however they were saved."""

import io
import logging
import os
from pathlib import Path

from dotenv.main import resolve_variables
from dotenv.parser import parse_stream

from footlights.errors import ConfigError
from footlights.text import read_text

logger = logging.getLogger(__name__)

# The variables that we set, and from which file. Any other was set by the user, and wins over a file.
_applied: dict[str, tuple[str, Path]] = {}


def load_env(folder: Path) -> None:
    """Apply the nearest `.env` in or above a folder."""
    if os.environ.get("ADK_DISABLE_LOAD_DOTENV", "").strip().lower() in ("1", "true"):
        return
    files = (place / ".env" for place in (folder, *folder.parents))
    if file := next(filter(os.path.isfile, files), None):
        for name, value in _read(file).items():
            _apply(name, value, file)


def _read(file: Path) -> dict[str, str]:
    try:
        text = read_text(file)
    except OSError as error:
        raise ConfigError(f"{file}: {error.strerror}") from error
    except ValueError as error:
        raise ConfigError(f"{file}: {error}") from error
    pairs = []
    for binding in parse_stream(io.StringIO(text)):
        source = binding.original.string
        if binding.error or "\0" in source or (binding.key and binding.value is None):
            line = binding.original.line + source.removesuffix(source.lstrip()).count("\n")
            logger.warning("%s, line %d: ignored, because it is not NAME=value.", file, line)
        elif binding.key:
            pairs.append((binding.key, binding.value))
    return {name: value or "" for name, value in resolve_variables(pairs, override=True).items()}


def _apply(name: str, value: str, file: Path) -> None:
    current = os.environ.get(name)
    earlier, source = _applied.get(name, (None, file))
    if current is not None and current != earlier:
        return
    if current not in (None, value) and source != file:
        logger.warning(
            "%s and %s give %s different values. Pipelines share one environment, so once they are "
            "loaded all of them see the second. Serve them separately if that matters.",
            source,
            file,
            name,
        )
    os.environ[name] = value
    _applied[name] = (value, file)
