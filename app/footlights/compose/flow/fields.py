"""Reads the JSON of a drawing, whose keys and values are spelt as each editor or person likes."""

import html
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from footlights.compose import values
from footlights.errors import ConfigError
from footlights.lists import visible
from footlights.text import keyword

Fields: TypeAlias = dict[str, Any]
"""A JSON object, by the `plain` spelling of its keys."""


def fields(value: object, what: str) -> Fields:
    if not isinstance(value, dict):
        raise ConfigError(f"{what} must be a JSON object, not {json.dumps(value):.40}.")
    return {plain(key): item for key, item in value.items()}


def rows(inputs: Fields, key: str) -> list[Fields]:
    """A list of objects. Flowise saves an empty one as "", and some as JSON in a string."""
    if (items := values.as_list(inputs.get(plain(key)) or [])) is None:
        raise ConfigError(f'"{key}" must be a list, not {json.dumps(inputs[plain(key)]):.40}.')
    return [fields(item, f'each of "{key}"') for item in items]


def count(inputs: Fields, key: str) -> int | None:
    if not word(given := inputs.get(plain(key))):
        return None
    number = values.number(prose(given))
    if number is None or number < 1 or not number.is_integer():
        raise ConfigError(f'"{key}" must be a whole number of at least 1, not {given!r}.')
    return int(number)


def plain(name: str) -> str:
    return keyword(visible(name)).replace("_", "")


def word(value: object) -> str:
    return "" if value is None else visible(str(value))


def prose(value: object) -> str:
    """What was typed into a field. Flowise's rich text editor saves it as HTML paragraphs."""
    text = (value or "").strip() if isinstance(value, str | None) else json.dumps(value)
    if not text.startswith(("<p>", "<p ", "<span ")):
        return text
    return html.unescape(re.sub(r"<[^<>]*>", "", re.sub(r"</p>|<br ?/?>", "\n", text))).strip()


@contextmanager
def about(what: str) -> Iterator[None]:
    """Say which part of the file a fault is in."""
    try:
        yield
    except (ConfigError, ValueError) as error:
        raise ConfigError(f"{what}: {error}") from None
