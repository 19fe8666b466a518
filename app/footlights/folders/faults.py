"""Say where an agent folder went wrong: the file, the line and the cause."""

import re
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path

from pydantic import ValidationError

from footlights.folders.importing import without_private_package
from footlights.text_files import read_text, typing_hint

_LIBRARIES = [
    Path(__file__).parents[1],
    *map(Path, map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))),
]


def describe(error: BaseException, folder: Path) -> str:
    """One line about an error in loading a folder."""
    return without_private_package(_describe(error, folder))


def _describe(error: BaseException, folder: Path) -> str:
    for cause in _chain(error):
        if "null bytes" in str(cause) and (source := _file_in_hand(cause, "source_to_code", "path")):
            return f"{source}: Python cannot read this encoding. Save the file as UTF-8."
        if isinstance(cause, SyntaxError) and "'utf-8' codec" in str(cause) and cause.filename:
            return f"{cause.filename}: {_why_unreadable(Path(cause.filename)) or _cause(cause, folder)}"
        if place := _place_in_code(cause, folder):
            return f"{place}: {_cause(cause, folder)}"
    config = _file_in_hand(error, "from_config", "config_path")
    if config is None:
        return f"{folder}: {_cause(error, folder)}"
    if mark := getattr(error, "problem_mark", None):  # PyYAML's errors.
        context = getattr(error, "context_mark", None)
        since = f" ({getattr(error, 'context', '')} from line {context.line + 1})" if context else ""
        hint = typing_hint(read_text(config), mark.line + 1)
        return f"{config}, line {mark.line + 1}: bad YAML: {getattr(error, 'problem', '')}{since}.{hint}"
    causes = " <- ".join(_cause(cause, folder) for cause in _chain(error))
    text = read_text(config)
    # YAML takes a space of another kind for a letter, so the error is about a key that looks right.
    if odd := re.search(r"(?m)^[ -]*(\w+:?)?[\u00a0\u200b\u202f\u3000]", text):
        line = text.count("\n", 0, odd.end()) + 1
        causes += f". See line {line}.{typing_hint(text, line)}"
    return f"{_place_in_config(error, config)}: {causes}"


def _why_unreadable(file: Path) -> str | None:
    try:
        read_text(file)
    except (OSError, ValueError) as error:
        return f"{error}."
    return None


def _chain(error: BaseException) -> Iterator[BaseException]:
    yield error
    if error.__cause__ and error.__cause__ is not error:
        yield from _chain(error.__cause__)


def _file_in_hand(error: BaseException, function: str, argument: str) -> Path | None:
    """The file that the innermost call of a function was working on, for errors that do not say."""
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    files = [frame.f_locals.get(argument) for frame in frames if frame.f_code.co_name == function]
    return next((Path(file) for file in reversed(files) if file and Path(file).is_file()), None)


def _place_in_code(error: BaseException, folder: Path) -> str | None:
    """The innermost line that the folder's author wrote."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno or 1))
    for file, line in reversed(places):
        if _is_own(Path(file), folder):
            return f"{file}, line {line}"
    return None


def _is_own(file: Path, folder: Path) -> bool:
    # A virtual environment is often inside the folder, and a folder may be inside an installed package.
    libraries = [library for library in _LIBRARIES if not folder.is_relative_to(library)]
    return file.is_relative_to(folder.parent) and not any(map(file.is_relative_to, libraries))


def _place_in_config(error: BaseException, config: Path) -> str:
    """ADK keeps no line numbers, so look for the key or the reference that the error names."""
    if isinstance(error, ValidationError):
        keys = [key for key in error.errors()[0]["loc"] if isinstance(key, str)]
        patterns = [rf"^[\s-]*{re.escape(key)}\s*:" for key in reversed(keys)]
    else:
        words = re.findall(r"'([\w.]+)'|([\w-]+(?:\.[\w-]+)+)", without_private_package(str(error)))
        patterns = [
            rf"[:-]\s+\S*\b{re.escape(quoted or dotted)}\b\S*\s*$" for quoted, dotted in reversed(words)
        ]
    lines = read_text(config).split("\n")
    for pattern in patterns:
        for number, line in enumerate(lines, 1):
            if re.search(pattern, line):
                return f"{config}, line {number}"
    return str(config)


def place_in_toml(error: Exception, file: Path) -> str:
    """`tomllib` keeps no line numbers either, so look for the key or value that the error quotes."""
    message = str(error).partition(";")[0]
    keys = re.match(r"(?:\S+\.)?(\S+): ", message)
    quoted = re.search(r"'([^']+)'", message)
    words = [found[1] for found in (quoted, keys) if found]
    patterns = [rf"(?<![\w/-]){re.escape(word).replace('_', '[-_]')}(?![\w/-])" for word in words]
    lines = [re.sub(r"(^|\s)#.*", "", line) for line in read_text(file).split("\n")]
    for wanted in (patterns, patterns[:1]) if patterns else ():
        for number, line in enumerate(lines, 1):
            if all(re.search(pattern, line, re.IGNORECASE) for pattern in wanted):
                return f"{file}, line {number}"
    return str(file)


def _cause(error: BaseException, folder: Path) -> str:
    match error:
        case SystemExit():
            return f"it called sys.exit({error.code!r}) while loading"
        case SyntaxError():
            return f"{type(error).__name__}: {error.msg}"
        case ValidationError():
            found = (
                f"{'.'.join(map(str, each['loc']))}: {each['msg']}".lstrip(": ") for each in error.errors()
            )
            return f"invalid {error.title}: {'; '.join(found)}"
        case ModuleNotFoundError(name=str(name)):
            return _missing_module(name, folder)
        case _:
            return f"{type(error).__name__}: {' '.join(str(error).split())}".removesuffix(": ")


def _missing_module(name: str, folder: Path) -> str:
    name = without_private_package(name)
    top = name.partition(".")[0]
    if (folder.parent / top).is_dir():
        return f"there is no module {name!r}. Check the spelling."
    if (folder / f"{top}.py").is_file() or (folder / top).is_dir():
        return f"there is no module {name!r}. For the one in this folder, write `from .{name} import ...`."
    return f"there is no module {name!r}. Install its package in the environment that runs Footlights."
