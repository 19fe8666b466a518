"""Takes a URL apart, however it was pasted and whatever its password holds."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

_HOST = r"(?:\[[^\]@]*\]|[^\s:/?#@,\[\]]*)(?::\d*)?"
# The credentials are the shortest that leave a valid rest, so a password may hold a bare @, / or ?.
_URL = re.compile(
    rf"(?P<scheme>[\w+:]+?)://(?:(?P<user>[^:]*?)(?::(?P<password>.*?))?@)??(?P<hosts>{_HOST}(?:,\s*{_HOST})*)"
    r"(?:/(?P<path>[^/?]*))?(?:\?(?P<query>[\s&]*(?:[\w.%-]+\s*=[^&]*(?:&[\s&]*|$))*))?"
)


@dataclass(frozen=True, repr=False)
class Parts:
    """A URL's parts, decoded. What it lacks is empty."""

    scheme: str
    user: str
    password: str | None
    hosts: list[tuple[str, str]]
    """Each with its port."""
    path: str
    query: list[tuple[str, str]]


def unwrap(text: str) -> str:
    """Without the spaces and quotes around it, or the `psql` that a host's copy button puts first."""
    text = re.sub(r"^psql\s+", "", text.strip("\ufeff\u200b").strip())
    while len(text) > 1 and text[0] + text[-1] in ("''", '""', "\u201c\u201d", "\u2018\u2019"):
        text = text[1:-1].strip()
    return text


def split(url: str) -> Parts:
    """Raises `ValueError` if it cannot be read."""
    found = _URL.fullmatch(url)
    if found is None:
        raise ValueError("it cannot be read as a URL. Percent-encode any punctuation in its password")
    pairs = (pair.partition("=") for pair in (found["query"] or "").split("&") if pair.strip())
    return Parts(
        found["scheme"].lower(),
        unquote(found["user"] or ""),
        found["password"] and unquote(found["password"]),
        [host_and_port(each.strip()) for each in found["hosts"].split(",")],
        unquote((found["path"] or "").strip()),
        [(unquote(name.strip()), _value(name.strip(), value.strip())) for name, _, value in pairs],
    )


def host_and_port(text: str) -> tuple[str, str]:
    found = re.fullmatch(r"(\[.*\]|[^:]*):(\d*)", text)
    host, port = found.groups() if found else (text, "")
    return unquote(host.strip("[]")), port


def _value(name: str, value: str) -> str:
    # To libpq a plus is a plus, but libraries that build URLs put one for each space in `options`.
    return unquote(value.replace("+", " ") if name == "options" else value)


def is_on(name: str, value: str) -> bool:
    if value.lower() not in ("true", "1", "yes", "on", "false", "0", "no", "off"):
        raise ValueError(f"{name} must be true or false")
    return value.lower() in ("true", "1", "yes", "on")


def is_postgres(text: str) -> bool:
    """Whether this is a URL or a list of `name=value` for PostgreSQL."""
    return bool(re.match(r"(jdbc:)?postgres(ql)?(\+\w+)?://|[a-z_ ]+=", unwrap(text), re.IGNORECASE))
