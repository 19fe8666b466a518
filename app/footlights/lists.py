"""Names, and lists of them, as people type and paste them."""

import json
import re
from contextlib import suppress

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
_JOINERS = "\u200c\u200d"  # Inside a word, these are part of its spelling.
QUOTES = "\"'`\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb"
_QUOTED = re.compile(f"[{QUOTES}]([^{QUOTES}]*)[{QUOTES}]")
_SEPARATOR = re.compile(r"[,;\r\n\t\uff0c\uff1b\u3001]|\s(?=[a-z][a-z0-9+]*://)")


def visible(text: str) -> str:
    """Without the spaces around it, or the characters of no width that come with a paste."""
    return _INVISIBLE.sub("", text).strip().strip(_JOINERS).strip()


def unquoted(text: str) -> str:
    """Also without the quotes around it, which `docker --env-file` keeps and word processors curl."""
    quoted = _QUOTED.fullmatch(text := visible(text))
    return visible(quoted[1]) if quoted else text


def json_list(text: str) -> list[str] | None:
    """The items, if the text is a JSON list of names or numbers."""
    with suppress(ValueError, RecursionError):
        items = json.loads(visible(text).strip("'"))
        if isinstance(items, list) and all(type(item) in (str, int) for item in items):
            return [visible(str(item)) for item in items]
    return None


def split_names(text: str) -> list[str]:
    """The items of a list whose names may have spaces in them. A space parts only URLs."""
    if (items := json_list(text)) is None:
        text = unquoted(text)
        inner = re.fullmatch(
            r"\[((?:[^\[\]]|\[[\da-f:]+\])*)\]", text
        )  # A shell has eaten the quotes of a JSON list.
        items = [
            visible(visible(item).strip(QUOTES)) for item in _SEPARATOR.split(inner[1] if inner else text)
        ]
    return list(filter(None, items))


def split_words(text: str) -> list[str]:
    """The items of a list whose names have no spaces."""
    return [word.strip(QUOTES) for name in split_names(text) for word in name.split()]
