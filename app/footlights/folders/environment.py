"""Puts `.env` files into the environment. They are found where ADK finds them."""

import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from dotenv.variables import Variable, parse_variables

from footlights.errors import ConfigError, UnreadSettingsError
from footlights.folders.env_file import Assignment, may_hold_settings, read_env
from footlights.lists import unquoted
from footlights.settings import setting_meant
from footlights.variables import PREFIX, authenticates, protects

logger = logging.getLogger(__name__)

_MISNAMED = (".env.txt", "env.txt", ".env.env", ".ENV", ".Env", ".env ")
# The variables that we set, and from where. Any other was set by the user, and wins over a file.
_applied: dict[str, tuple[str, Assignment]] = {}


def load_env(folder: Path, only: Callable[[str], bool] = lambda name: True) -> None:
    """Apply the nearest `.env` in or above a folder, or only some of its variables."""
    if os.environ.get("ADK_DISABLE_LOAD_DOTENV", "").strip().lower() in ("1", "true"):
        return
    files = _env_files(folder)
    known = dict(os.environ)
    for each in list(read_env(files[0])) if files else ():
        is_wanted = only(each.name) and not _is_set_by_user(each.name)
        if is_wanted:
            _refuse_mistakes(each, known)
        known[each.name] = value = "".join(part.resolve(known) for part in parse_variables(each.value))
        if is_wanted:
            _apply(each, value)
    for farther in files[1:]:
        _warn_of_unused(farther, files[0])


def load_protections(folder: Path) -> None:
    """For a folder of agents, whose own `.env` protects the server even if each agent has a nearer one."""
    try:
        load_env(folder, lambda name: protects(setting_meant(name) or name))
    except UnreadSettingsError:
        raise
    except ConfigError:
        pass  # It holds no setting, and each pipeline that needs it reports it.


@contextmanager
def naming_lines() -> Iterator[None]:
    """Add to an error the file and line of each variable that it names."""
    try:
        yield
    except UnreadSettingsError:
        raise
    except ConfigError as error:
        named = (
            name for name in dict.fromkeys(re.findall(r"\w+(?:[.-]\w+)*", str(error))) if name in _applied
        )
        places = [f"{name} is set in {_applied[name][1].place}." for name in named if is_from_file(name)]
        if not places:
            raise
        said = str(error) if str(error).endswith((".", "?")) else f"{error}."
        raise ConfigError(" ".join([said, *places])) from None


def _env_files(folder: Path) -> list[Path]:
    """Nearest first. A link that leads nowhere counts, so that it is reported."""
    files: list[Path] = []
    for place in (folder, *folder.parents):
        file = place / ".env"
        if os.path.isfile(file) or (os.path.islink(file) and not os.path.exists(file)):  # noqa: PTH110, PTH113, PTH114 - pathlib's may raise.
            files.append(file)
        elif not files:
            for misnamed in (place / name for name in _MISNAMED):
                with suppress(OSError):
                    if misnamed.is_file() and may_hold_settings(misnamed):
                        raise UnreadSettingsError(
                            f"{misnamed} holds settings, but is not read. Name it .env."
                        )
    return files


def is_from_file(name: str) -> bool:
    return name in _applied and os.environ.get(name) == _applied[name][0]


def _is_set_by_user(name: str) -> bool:
    if not (name.startswith(PREFIX) or protects(name)):
        return name in os.environ and not is_from_file(name)
    values = [value for each, value in os.environ.items() if each.upper() == name and not is_from_file(each)]
    # Compose passes on a variable that it lacks as an empty one, which must not switch a protection off.
    return any(map(unquoted, values)) if protects(name) else bool(values)


def _refuse_mistakes(assignment: Assignment, known: Mapping[str, str]) -> None:
    name = assignment.name
    if not protects(name):
        return
    for part in parse_variables(assignment.value):
        is_needed = isinstance(part, Variable) and part.default is None and part.name != name
        if is_needed and not part.resolve(known):
            # Its name is not given, since it may be part of a secret that happens to have `${` in it.
            raise UnreadSettingsError(f"{assignment.place}: {name} uses a ${{VARIABLE}} that has no value.")


def _apply(assignment: Assignment, value: str) -> None:
    name = assignment.name
    earlier, source = _applied[name] if is_from_file(name) else (value, assignment)
    is_reread = source.file == assignment.file and source.line >= assignment.line
    if earlier != value and not is_reread:
        if authenticates(name) and unquoted(earlier) and not unquoted(value):
            raise UnreadSettingsError(
                f"{assignment.place} empties {name}, which is set in {source.place}. Remove one of them."
            )
        if source.file != assignment.file:
            logger.warning(
                "%s and %s give %s different values. Pipelines share one environment, so once they are "
                "loaded all of them see the second. Serve them separately if that matters.",
                source.file,
                assignment.file,
                name,
            )
        elif earlier and name.startswith(PREFIX) and earlier not in value:
            logger.warning("%s replaces the %s of line %d.", assignment.place, name, source.line)
    os.environ[name] = value
    _applied[name] = (value, assignment)


def _warn_of_unused(file: Path, nearer: Path) -> None:
    with suppress(OSError):
        names = re.findall(r"(?m)^(?:export )?(\w+) ?= ?\S", file.read_bytes().decode("ascii", "ignore"))
        for name in filter(authenticates, names):
            if not os.environ.get(name):
                logger.warning("%s in %s is not used, because %s is nearer.", name, file, nearer)
