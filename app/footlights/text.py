"""Text and values as they really arrive, made regular."""

import base64
import codecs
import dataclasses
import difflib
import hashlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import to_json, to_jsonable_python

_MAX_DEPTH = 128
_SECRET = re.compile(r"(access|refresh|id)_?token|client_?secret|code_?verifier", re.IGNORECASE)
_IN_SECRETS = ("token", "secret", "codever", "code_ver")
"""Each match of `_SECRET` has one of these, and looking for them costs far less than a walk."""
_SECRET_IN_JSON = re.compile(rf'\A\s*{{.*"({_SECRET.pattern})"\s*:\s*"', re.IGNORECASE | re.DOTALL)
_BOMS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def encoding_of(data: bytes | bytearray) -> str:
    """Which of UTF-8, UTF-16 and UTF-32 the data begins in."""
    if known := next((name for bom, name in _BOMS if data.startswith(bom)), None):
        return known
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig" if data.startswith(codecs.BOM_UTF8) else "utf-8"


def decode(data: bytes | bytearray) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Raises `ValueError`, with the line, for anything else."""
    try:
        return data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not valid {error.encoding.upper()}; save it as UTF-8") from None


def keyword(word: str) -> str:
    """The plain spelling of a typed keyword: `" Status-Only"` gives `"status_only"`."""
    return "_".join(word.lower().replace("-", " ").split())


def as_words(name: str) -> str:
    """A name from code, for a person to read: `"fetchPDF_report"` gives `"Fetch PDF report"`."""
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|_", " ", name).split()
    text = " ".join(word.lower() if word.istitle() and len(word) > 1 else word for word in words) or name
    return text[:1].upper() + text[1:]


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists a few."""
    options = sorted(set(known))
    if close := difflib.get_close_matches(word.lower(), options, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(options[:12])}{', ...' if len(options) > 12 else ''}."


def choose(word: object, *choices: Any) -> Any:
    """The member of some `Literal` types that a typed word means. Raises `ValueError` if none."""
    known = [member for literal in choices for member in get_args(literal)]
    if isinstance(word, str) and keyword(word) in known:
        return keyword(word)
    raise ValueError(f"{word!r} is not known here. {suggest(keyword(str(word)), known)}")


def well_formed(text: str) -> str:
    """Replace lone surrogates, which UTF-8 cannot carry."""
    if text.isascii():
        return text
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def json_safe(value: object, _within: tuple[int, ...] = ()) -> Any:
    """The nearest JSON value. Never raises."""
    if type(value) is not dict and type(value) is not list:
        if isinstance(value, Enum):
            return json_safe(value.value, _within)
        if value is None or isinstance(value, int):
            return value
        if isinstance(value, str):
            return well_formed(value)
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else None
        if isinstance(value, bytes | bytearray | memoryview):
            return base64.b64encode(value).decode()
    if id(value) in _within or len(_within) > _MAX_DEPTH:
        return "..."
    within = (*_within, id(value))
    if isinstance(value, (dict, Mapping)):
        # A call for each key and each plain item would take most of the time.
        return {
            key if type(key) is str and key.isascii() else str(json_safe(key, within)): (
                item
                if type(item) is int or (type(item) is str and item.isascii())
                else json_safe(item, within)
            )
            for key, item in value.items()
        }
    if isinstance(value, list | tuple | set | frozenset):
        return [item if type(item) is int else json_safe(item, within) for item in value]
    try:
        return json_safe(_simpler(value), within)
    except Exception:  # noqa: BLE001 - the object's own methods may raise anything.
        return f"<{type(value).__name__}>"


def _simpler(value: object) -> object:
    if isinstance(value, BaseModel):
        # Google's types have dozens of unset fields, which its own clients never send to a model.
        return value.model_dump(exclude_none=type(value).__module__.startswith("google."))
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars.
        return value.tolist()
    return to_jsonable_python(value, fallback=str)


def redacted(value: Any) -> Any:
    """A JSON value without the OAuth secrets in it, which tools often keep in state or pass back whole.

    A value that has none may be returned as it is.
    """
    text = to_json(value).decode().casefold()
    return _redacted(value) if any(word in text for word in _IN_SECRETS) else value


def _redacted(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            key: "[redacted]" if item and _SECRET.fullmatch(key) else _redacted(item)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_redacted(item) for item in value]
    return "[redacted]" if isinstance(value, str) and _SECRET_IN_JSON.search(value) else value


def merged(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """`new` over `old`, with objects that both have merged in the same way."""
    both = (key for key in new if isinstance(new[key], dict) and isinstance(old.get(key), dict))
    return old | new | {key: merged(old[key], new[key]) for key in both}


def json_digest(value: object) -> str:
    """The same for equal values, whatever the order of their keys."""
    text = json.dumps(value, sort_keys=True, default=to_jsonable_python)
    return hashlib.sha256(text.encode()).hexdigest()


def same_json(one: object, other: object) -> bool:
    """As `==`, except that `true` is not `1`."""
    return one == other and (to_json(one) == to_json(other) or _same_kinds(one, other))


def _same_kinds(one: object, other: object) -> bool:
    """For equal values, whose text may differ only in the order of keys or in `1.0` for `1`."""
    if isinstance(one, dict) and isinstance(other, dict):
        return all(_same_kinds(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return all(map(_same_kinds, one, other))
    return isinstance(one, bool) == isinstance(other, bool)
