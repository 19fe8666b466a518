"""Turns a PostgreSQL URL into libpq's options, which libpq itself then checks and honours.

Other drivers' spellings are translated. A name that nobody here knows is taken for a setting of the server,
which refuses it if it is not one. So a misspelt protection stops the start.
"""

import logging
import os
import re
import ssl
from dataclasses import dataclass, field

import certifi
import psycopg
from psycopg.conninfo import conninfo_to_dict

from footlights.store.urls.parts import host_and_port, is_on, split, unwrap

logger = logging.getLogger(__name__)


def _plain(name: str) -> str:
    return re.sub("[ _-]", "", name.lower())


_KEYWORDS = [option.keyword.decode() for option in psycopg.pq.Conninfo.get_defaults()]
_LIBPQ = {_plain(keyword): keyword for keyword in _KEYWORDS} | {
    "database": "dbname",
    "logintimeout": "connect_timeout",
    "server": "host",
    "timeout": "connect_timeout",
    "userid": "user",
    "username": "user",
}
_SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_SERVER_TYPES = {
    "master": "primary",
    "preferprimary": "primary",
    "secondary": "standby",
    "slave": "standby",
    "prefersecondary": "prefer-standby",
}
# These tune another driver's pool or statement cache, or mark where the URL came from. None protects.
_OF_OTHER_DRIVERS = re.compile(
    "pgbouncer|pool(ing|mode|timeout)?|(min|max)(imum)?poolsize|connectionlimit|sockettimeout|commandtimeout"
    "|(prepared)?statementcachesize|prepare(threshold|dstatements)?|rewritebatchedinserts|uselibpqcompat"
    "|max(idle)?connectionlifetime|supa|workaround"
)


@dataclass(repr=False)
class Target:
    """Where and how to connect."""

    options: dict[str, str] = field(default_factory=dict)
    """For libpq."""
    settings: dict[str, str] = field(default_factory=dict)
    """The server's, such as `search_path`. Each transaction sets them, as a pooler would not pass them on."""


def read(text: str) -> Target:
    """Raises `ValueError` with the reason, which never holds a value."""
    text = unwrap(text)
    target = Target()
    floors = [floor for name, value in _pairs(text) if (floor := _take(target, name, value))]
    options = target.options
    if text.lower().startswith("jdbc:") and "sslmode" not in options and "require" in floors:
        floors.append("require" if "NonValidatingFactory" in text else "verify-full")  # As JDBC has it.
    if floors:
        modes = [*floors, options.get("sslmode", floors[0])]
        options["sslmode"] = max(map(_ssl_mode, modes), key=_SSL_MODES.index)
    _trust_the_system(options)
    _move_settings(target)
    return target


def _pairs(text: str) -> list[tuple[str, str]]:
    if re.match(r"[\w+:]+://", text):
        return _url_pairs(text)
    if re.match(r"[\w ]+=[^;=]*;", text):  # .NET's form, which Azure's portal shows.
        found = re.findall(r"""([^;=]*)(?:=\s*("[^"]*"|'[^']*'|[^;]*))?\s*(?:;|$)""", text)
        if any(name.strip() and not value for name, value in found):
            raise ValueError("each part must be name=value. Quote a password that holds a semicolon")
        return [(name.strip(), unwrap(value)) for name, value in found if value]
    try:
        return [(name, str(value)) for name, value in conninfo_to_dict(text).items()]
    except psycopg.Error:
        raise ValueError("libpq cannot read it. Check its names, and quote values that hold spaces") from None


def _url_pairs(url: str) -> list[tuple[str, str]]:
    parts = split(url)
    # SQLAlchemy lists hosts as `host=a:1&host=b:2`.
    listed = [
        host_and_port(each) for name, value in parts.query if name == "host" for each in value.split(",")
    ]
    has_ports = any(port for _, port in listed)
    hosts, ports = zip(*(listed if has_ports else parts.hosts), strict=True)
    address = {
        "user": parts.user,
        "password": parts.password,
        "host": ",".join(hosts),
        "port": ",".join(ports) if any(ports) else "",
        "dbname": parts.path,
    }
    query = [(name, value) for name, value in parts.query if not (name == "host" and has_ports)]
    return [*((name, value) for name, value in address.items() if value), *query]


def _take(target: Target, name: str, value: str) -> str | None:
    """Note one option. Gives the least `sslmode` that it asks for, if it is another way to ask."""
    options = target.options
    match plain := _plain(name):
        case "ssl" | "requiressl":
            return _ssl_mode(value)
        case "sslmode":
            options["sslmode"] = _ssl_mode(value)
        case "sslaccept" | "sslfactory":
            return _verification(options, name, value)
        case "trustservercertificate":
            return None if is_on(name, value) else _verification(options, name, "strict")
        case "schema":
            target.settings["search_path"] = '"' + value.replace('"', '""') + '"'
        case "currentschema" | "searchpath":
            target.settings["search_path"] = value
        case _ if translated := _translated(plain, value):
            options.update(translated)
        case _ if _OF_OTHER_DRIVERS.fullmatch(plain):
            logger.info("The database URL's %r is for another driver, and is not needed here.", name)
        case _:
            target.settings[name] = value
    return None


def _translated(name: str, value: str) -> dict[str, str]:
    match name:
        case "targetservertype":
            return {"target_session_attrs": _SERVER_TYPES.get(value.lower(), value)}
        case "tcpkeepalive":
            return {"keepalives": str(int(is_on("tcpKeepAlive", value)))}
        case "loadbalancehosts" if value in ("true", "false"):
            return {"load_balance_hosts": "random" if value == "true" else "disable"}
        case "unixsock":
            folder, _, port = value.partition("/.s.PGSQL.")
            return {"host": folder, "port": port}
    return {_LIBPQ[name]: value} if name in _LIBPQ else {}


def _ssl_mode(value: str) -> str:
    modes = {_plain(mode): mode for mode in _SSL_MODES} | {"noverify": "require"}
    try:
        return modes.get(_plain(value)) or ("require" if is_on("ssl", value) else "disable")
    except ValueError:
        raise ValueError(f"ssl and sslmode must be one of {', '.join(_SSL_MODES)}") from None


def _verification(options: dict[str, str], name: str, value: str) -> str | None:
    if value in ("accept_invalid_certs", "org.postgresql.ssl.NonValidatingFactory"):
        return None
    if value not in ("strict", "org.postgresql.ssl.DefaultJavaSSLFactory"):
        raise ValueError(f"this {name} cannot be honoured. Use sslmode and sslrootcert")
    options.setdefault("sslrootcert", "system")
    return "verify-full"


def _trust_the_system(options: dict[str, str]) -> None:
    """The libpq in psycopg's wheel looks for the system's roots where its builder had them. Python knows."""
    if options.get("sslrootcert", os.environ.get("PGSSLROOTCERT")) != "system":
        return
    if options.setdefault("sslmode", os.environ.get("PGSSLMODE", "verify-full")) != "verify-full":
        raise ValueError("sslrootcert=system needs sslmode=verify-full, since anyone can get a certificate")
    roots = ssl.get_default_verify_paths().cafile or os.environ.get("SSL_CERT_FILE") or certifi.where()
    options["sslrootcert"] = roots


def _move_settings(target: Target) -> None:
    """Leave in `options` only what cannot wait for a transaction, such as Neon's `endpoint=`."""
    words = re.findall(r"(?:-c\s+)?(?:\\.|\S)+", target.options.pop("options", ""))
    kept = []
    for word in words:
        if found := re.fullmatch(r"(?:-c\s*|--)([^=]+)=(.*)", word):
            target.settings.setdefault(found[1].replace("-", "_"), re.sub(r"\\(.)", r"\1", found[2]))
        else:
            kept.append(word)
    for name in [name for name in target.settings if name.lower().startswith("default_transaction_")]:
        kept.append(f"-c {name}=" + re.sub(r"([\s\\])", r"\\\1", target.settings.pop(name)))
    if kept:
        target.options["options"] = " ".join(kept)
