"""Reads one `.env` file. A line that may hold a setting is understood, or else it is an error."""

import io
import logging
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from dotenv.parser import Binding, parse_stream

from footlights.errors import ConfigError, UnreadSettingsError
from footlights.lists import visible
from footlights.text_files import read_text
from footlights.variables import ADK_TOKEN, PREFIX, plain, protects

logger = logging.getLogger(__name__)

_OURS = rf"(?:{PREFIX}\w+|{ADK_TOKEN})"
_MAY_BE_OURS = re.compile(rf"FOO?T_?LI|API_KEYS|JWT_|JWKS|{ADK_TOKEN}")
_ASSIGNED = re.compile(rf"(?<!\$\{{)({_OURS})\s*(?:=|: )")
_GLUED_TO_COMMENT = re.compile(rf"""(?:[^\W_]|[.)]|--|\w["']|^#\s*\w+=)(?:EXPORT )?({_OURS})=""")
_SECOND_FILE = re.compile("\ufeff(?=#|(?:export +|set +)?[A-Za-z_]\\w* *=)")
# The ways of cmd, PowerShell and YAML. Each gives a name and a value.
_OTHER_FORMS = [
    re.compile(r'(?i:set)\s+"(\w+)=(.*)"'),
    re.compile(r"(?i:set\s+|export\s+|\$env:|-\s+)?(\w+)\s*=(.*?)", re.DOTALL),
    re.compile(rf"([A-Z][A-Z0-9_]*|(?i:{_OURS}))\s*:(\s.*)"),
]


@dataclass(frozen=True)
class Assignment:
    """One `NAME=value`, before its `${VARIABLES}` are expanded."""

    name: str
    value: str = field(repr=False)
    file: Path
    line: int

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"


def read_env(file: Path) -> Iterator[Assignment]:
    # A BOM inside a line is where a second file began, after one that did not end with a line end.
    pieces = _SECOND_FILE.split(_text(file))
    start = 0
    for piece in pieces:
        for binding in parse_stream(io.StringIO(piece)):
            source = binding.original.string
            line = start + binding.original.line + source.removesuffix(source.lstrip()).count("\n")
            if found := _assignment(binding, file, line):
                yield found
        start += piece.count("\n")


def may_hold_settings(file: Path) -> bool:
    """By its bytes, so that the encoding does not matter."""
    return bool(_MAY_BE_OURS.search(plain(file.read_bytes().decode("ascii", "ignore"))))


def _text(file: Path) -> str:
    try:
        try:
            return read_text(file)
        except ValueError as error:
            kind = UnreadSettingsError if may_hold_settings(file) else ConfigError
            raise kind(f"{file}: {error}.") from None
    except OSError as error:
        raise UnreadSettingsError(f"{file}: {error.strerror}.") from None


def _assignment(binding: Binding, file: Path, line: int) -> Assignment | None:
    source = visible(binding.original.string)
    if not source or source.startswith("#"):
        _refuse_glued(source, f"{file}, line {line}")
        return None
    if not (pair := _pair(binding) or _in_another_form(source)):
        # A name alone is Docker's way to pass on a variable, and loses nothing if that is set.
        if _MAY_BE_OURS.search(plain(source)) and not os.environ.get(source):
            raise UnreadSettingsError(
                f"{file}, line {line} may hold or hide a setting, but cannot be read. "
                "Write NAME=value, with any quotes straight and closed."
            )
        logger.warning("%s, line %d: ignored, because it is not NAME=value.", file, line)
        return None
    name, value = pair
    found = Assignment(plain(name) if re.fullmatch(_OURS, plain(name)) else name, value, file, line)
    for swallowed in _ASSIGNED.findall(plain(value)):
        if protects(swallowed):
            raise UnreadSettingsError(
                f"{found.place}: the value runs on into {swallowed}. "
                "Close its quote, or start a new line for that setting."
            )
    _refuse_glued(source.partition(" #")[2], found.place)
    return found


def _pair(binding: Binding) -> tuple[str, str] | None:
    if binding.key is None or binding.value is None or "\0" in binding.original.string:
        return None
    name = visible(binding.key)
    is_odd = not re.fullmatch(r"[\w.-]+", name, re.ASCII)
    if is_odd and (name.lower().startswith("$env:") or _MAY_BE_OURS.search(plain(name))):
        return None
    return (name, binding.value) if name else None


def _in_another_form(source: str) -> tuple[str, str] | None:
    if not (match := next(filter(None, (form.fullmatch(source) for form in _OTHER_FORMS)), None)):
        return None
    name, value = match.groups()
    if source.lower().startswith("$env:"):
        value = value.removesuffix(";").replace("\\", "\\\\")  # PowerShell has no escapes with a backslash.
    if value.strip() in ("|", ">", "|-", ">-"):  # YAML's value is then on the lines below.
        return None
    bindings = list(parse_stream(io.StringIO(f"{name}={value}")))
    return _pair(bindings[0]) if len(bindings) == 1 else None


def _refuse_glued(comment: str, place: str) -> None:
    for name in filter(protects, _GLUED_TO_COMMENT.findall(plain(comment))):
        raise UnreadSettingsError(
            f"{place}: a comment runs on into {name}. Start a new line for it, or put a space before it."
        )
