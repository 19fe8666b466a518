"""Turns a Redis URL into one that redis-py reads as it was meant."""

import re
from urllib.parse import quote, urlencode

from footlights.store.urls.parts import Parts, host_and_port, is_on, split, unwrap

_SCHEMES = {"redis": False, "valkey": False, "rediss": True, "valkeys": True, "redis+tls": True}
"""Whether each means TLS."""
_OF_OTHER_CLIENTS = ("abortconnect", "family")


def read(text: str) -> str:
    """Raises `ValueError` with the reason, which never holds a value."""
    command = re.fullmatch(r"(?:redis|valkey)-cli\s+(--tls\s+)?-u\s+(\S+)(\s+--tls)?", unwrap(text))
    text = unwrap(command[2] if command else text)
    if socket := re.match(r"(unix|redis\+socket|redis\+unix)://", text):
        return "unix://" + text[socket.end() :]
    parts = split(text) if "://" in text else _from_list(text)
    if parts.scheme not in _SCHEMES or len(parts.hosts) > 1 or not re.fullmatch(r"\d*", parts.path):
        raise ValueError("it is not a Redis URL. Try redis://localhost:6379")
    tls = _SCHEMES[parts.scheme] or bool(command and (command[1] or command[3]))
    query = {}
    for name, value in parts.query:
        if name.lower() in ("ssl", "tls"):
            tls |= is_on(name, value)
        elif name == "ssl_cert_reqs":
            query[name] = value.lower().removeprefix("ssl.").removeprefix("cert_")
        elif name.lower() not in _OF_OTHER_CLIENTS:
            query[name] = value
    # To redis-cli, a single word before the @ is the password.
    user, password = ("", parts.user) if parts.password is None else (parts.user, parts.password)
    host, port = parts.hosts[0]
    place = f"{f'[{host}]' if ':' in host else host}:{port or 6379}/{parts.path}"
    who = f"{quote(user, safe='')}:{quote(password, safe='')}"
    return f"{'rediss' if tls else 'redis'}://{who}@{place}?{urlencode(query)}"


def _from_list(text: str) -> Parts:
    """`host:port,password=...,ssl=True`, which Azure's portal shows."""
    address, *rest = (each.strip() for each in text.split(","))
    if not re.fullmatch(r"[\w.-]+:\d+", address) or not all("=" in each for each in rest):
        raise ValueError("it is not a Redis URL. Try redis://localhost:6379")
    options = {name.lower(): value for name, _, value in (each.partition("=") for each in rest)}
    user, password = options.pop("user", ""), options.pop("password", "")
    return Parts("redis", user, password, [host_and_port(address)], "", list(options.items()))
