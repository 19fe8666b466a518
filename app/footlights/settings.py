"""A server's settings. Each has a `FOOTLIGHTS_` variable."""

import os
import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    BeforeValidator,
    Field,
    IPvAnyNetwork,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from footlights.errors import ConfigError
from footlights.events import OnBusy
from footlights.lists import json_list, split_names, split_words, unquoted
from footlights.text import keyword
from footlights.variables import PREFIX, authenticates, is_placeholder, meant, protects


def _split(value: object) -> object:
    return split_names(value) if isinstance(value, str) else value


def _split_addresses(value: object) -> object:
    """No address has a space or a comma in it, but a `regex:` pattern may."""
    if isinstance(value, str):
        value = json_list(value) or re.split(r"[,;\s]+(?=regex:)|,(?![^{}]*\})", unquoted(value))
        value = value if any("regex:" in each for each in value) else [",".join(value)]
    if not isinstance(value, list | tuple | set | frozenset):
        return value
    return [word for each in value for word in _addresses_in(each)]


def _addresses_in(item: object) -> Sequence[object]:
    if not isinstance(item, str):
        return [item]
    is_whole = item.strip().startswith("regex:") or re.fullmatch(r"\[[\da-f:]+\]", item)
    return [item.strip()] if is_whole else split_words(item)


_Words: TypeAlias = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
_Addresses: TypeAlias = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split_addresses)]
_OneOrMore: TypeAlias = Annotated[str | tuple[str, ...] | None, NoDecode]
_MEGABYTE = 1024 * 1024


class Settings(BaseSettings):
    """How a server behaves. What is not given is read from the environment."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    dev: bool = False
    """Every caller is an operator."""
    insecure: bool = False
    """Listen on a public address even with no authentication, or with `dev`."""
    model: str | None = None
    """A real model for the demo."""

    # Storage.
    database_url: str = Field("sqlite:///.footlights/footlights.db", repr=False)
    redis_url: str | None = Field(None, repr=False)
    lease_seconds: PositiveFloat = 10
    """How long a silent process keeps its tasks before another takes them up."""
    stuck_seconds: PositiveFloat = 120
    """How long a process whose event loop is blocked goes on renewing its leases."""
    poll_seconds: PositiveFloat = 0.5
    """How often a process looks for what others have written or left behind. Redis tells it sooner."""
    retry_lost: bool = False
    """Retry a lost task once, unasked, if it cannot go on by itself. A tool may then run twice."""
    retention_days: float | None = Field(None, gt=0, le=36_500)
    """Delete a context once it has been idle for this long. By default, never."""
    cache_bytes: int = Field(64 * _MEGABYTE, ge=0)
    """How much memory each process may use to spare reading recent conversations again. 0 keeps none."""

    # The command's log.
    log_format: Annotated[Literal["json", "text"], BeforeValidator(keyword)] | None = None
    """By default, text on a terminal and JSON elsewhere."""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(keyword)] = "info"

    # Who may do what.
    api_keys: SecretStr | None = None
    """`user:key,user:key`."""
    jwt_secret: SecretStr | None = None
    jwt_jwks_url: str | None = None
    jwt_jwks_seconds: PositiveFloat = 300
    """How long a copy of the issuer's keys is used before they are fetched again."""
    jwt_jwks_grace_seconds: float = Field(3600, ge=0)
    """How much longer it is used while they cannot be fetched."""
    jwt_issuer: _OneOrMore = None
    jwt_audience: _OneOrMore = None
    jwt_user_claim: str = "sub"
    proxy_header: str | None = None
    """The header in which a proxy names the user."""
    trusted_proxies: Annotated[tuple[IPvAnyNetwork, ...], NoDecode, BeforeValidator(_split_addresses)] = ()
    operators: _Words = ()
    cors_origins: _Addresses = ()
    allowed_hosts: _Addresses = ()
    """The host names that a server with no authentication answers to, besides local ones."""
    file_prefixes: _Words = ()
    """Folders such as `gs://uploads/` whose files a client may attach. Models read them with our rights."""
    ticket_seconds: PositiveFloat = 60

    # Tasks.
    on_busy: Annotated[OnBusy, BeforeValidator(keyword)] = "reject"
    """What a message does to a context whose task is still running."""
    task_seconds: PositiveFloat = 600
    """How long a task may work, not counting its waits."""
    input_seconds: PositiveFloat | None = None
    """How long a pause stays open. By default, for ever."""
    shutdown_seconds: float = Field(20, ge=0)
    """How long running tasks may go on after SIGTERM."""
    callback_threads: bool = True
    """Run synchronous callbacks and hooks in threads, so that a slow one stalls no other request."""

    # Streams.
    stream_hidden: bool = False
    """Ask for partial replies even from agents whose words nobody is sent. Some providers insist on it."""
    merge_seconds: float = Field(0.04, ge=0, le=1)
    """After the first piece of a reply, at most one goes out this often. 0 passes on every token."""
    heartbeat_seconds: PositiveFloat = 15
    stall_seconds: PositiveFloat = 60
    """How long a client may read nothing before its stream is dropped."""

    # Limits.
    max_body_bytes: PositiveInt = 32 * _MEGABYTE
    max_json_depth: int = Field(64, ge=8, le=120)
    max_id_length: int = Field(256, ge=36, le=320)
    max_messages: PositiveInt = 10_000
    max_tools: PositiveInt = 256
    max_state_bytes: PositiveInt = 4 * _MEGABYTE
    max_patch_operations: PositiveInt = 1000
    max_tasks: PositiveInt = 1000
    max_streams: PositiveInt = 20_000
    max_user_tasks: PositiveInt = 32
    max_user_streams: PositiveInt = 256
    max_user_rate: int | None = Field(None, ge=0)
    """Requests a minute. By default, 100 times `max_user_tasks` if there is authentication. 0 is no limit."""
    max_queued: PositiveInt = 100
    """How many messages may wait in one context."""

    @property
    def has_authentication(self) -> bool:
        return bool(self.api_keys or self.jwt_secret or self.jwt_jwks_url or self.proxy_header)

    @field_validator("*", mode="before")
    @classmethod
    def _trim(cls, value: object, info: ValidationInfo) -> object:
        if not isinstance(value, str):
            return value
        # Straight quotes may be part of a secret.
        is_exact = info.field_name == "jwt_secret" and value.strip().startswith(("'", '"', "`"))
        return value.strip() if is_exact else unquoted(value)

    @field_validator("cors_origins")
    @classmethod
    def _check_origins(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        for origin in origins:
            if origin.startswith("regex:"):
                try:
                    re.compile(f"(?:{origin.removeprefix('regex:')})")
                except re.error as error:
                    raise ValueError(f"{origin!r} is not a regular expression: {error}") from None
            elif origin != "*" and "://" not in origin:
                raise ValueError(f"an origin begins with its scheme, as in {'http://' + origin!r}")
        return origins

    @field_validator("file_prefixes")
    @classmethod
    def _check_prefixes(cls, prefixes: tuple[str, ...]) -> tuple[str, ...]:
        """Each ends with a slash, so that `gs://uploads` does not also allow `gs://uploads-private`."""
        folders = []
        for prefix in prefixes:
            scheme, slashes, path = prefix.partition("://")
            if not (scheme and slashes) or "*" in path:
                raise ValueError(f"{prefix!r} must be the URL of a folder, such as 'gs://uploads/'")
            folders.append(f"{scheme.lower()}://{path}".removesuffix("/") + "/")
        return tuple(folders)

    @model_validator(mode="after")
    def _check_authentication(self) -> Self:
        if (self.jwt_secret or self.jwt_jwks_url) and not (self.jwt_issuer and self.jwt_audience):
            given = "JWT_SECRET" if self.jwt_secret else "JWT_JWKS_URL"
            raise ValueError(
                f"with {PREFIX}{given}, also set FOOTLIGHTS_JWT_ISSUER and FOOTLIGHTS_JWT_AUDIENCE"
            )
        if (self.jwt_issuer or self.jwt_audience) and bool(self.jwt_secret) == bool(self.jwt_jwks_url):
            raise ValueError("to check JWTs, set one of FOOTLIGHTS_JWT_SECRET and FOOTLIGHTS_JWT_JWKS_URL")
        if self.jwt_secret and len(self.jwt_secret.get_secret_value()) < 32:
            raise ValueError("FOOTLIGHTS_JWT_SECRET must have at least 32 characters")
        if self.jwt_secret and is_placeholder(self.jwt_secret.get_secret_value()):
            raise ValueError("FOOTLIGHTS_JWT_SECRET holds the name of a variable, which nothing has expanded")
        if self.proxy_header and not self.trusted_proxies:
            raise ValueError(
                "with FOOTLIGHTS_PROXY_HEADER, set FOOTLIGHTS_TRUSTED_PROXIES to the proxy's addresses"
            )
        return self

    @classmethod
    def load(cls, **overrides: Any) -> Self:
        """Read the environment, under any overrides that are not `None`."""
        try:
            return cls(**{name: value for name, value in overrides.items() if value is not None})
        except ValidationError as error:
            faults = ((fault["loc"], fault["msg"].removeprefix("Value error, ")) for fault in error.errors())
            lines = (f"{PREFIX}{str(where[0]).upper()}: {why}" if where else why for where, why in faults)
            raise ConfigError("; ".join(lines)) from None


def setting_meant(name: str) -> str | None:
    """The variable that a name is or nearly is."""
    return meant(name, [each.upper() for each in Settings.model_fields])


def misspelt_variables() -> Iterator[str]:
    """A warning for each variable that is nearly a setting. Not an error: Kubernetes sets such names."""
    return (_did_you_mean(name, right) for name, right in _near_misses())


def refuse_lost_protection(settings: Settings, *, is_open: bool) -> None:
    """Raise if the environment shows that a protection was wanted, and the server would not have it."""
    given = {PREFIX + name.upper(): getattr(settings, name) for name in settings.model_fields_set}
    for name, right in _near_misses():
        # `footlights chat` has a variable for its one key, which has no user's name before it.
        is_chats = name.endswith("_KEY") and right == f"{PREFIX}API_KEYS" and ":" not in os.environ[name]
        if protects(right) and right not in given and (is_open or not authenticates(right)) and not is_chats:
            raise ConfigError(_did_you_mean(name, right))
    present = {name.upper(): unquoted(value) for name, value in os.environ.items()} | given
    for name, value in present.items() if is_open and not settings.dev else ():
        if authenticates(name) and value is not None and not value:
            raise ConfigError(f"{name} is empty, so anyone would get in. Set {name}, or remove it.")


def _near_misses() -> Iterator[tuple[str, str]]:
    present = {name.upper() for name, value in os.environ.items() if value}
    for name in sorted(os.environ):
        if (right := setting_meant(name)) and right != name.upper() and right not in present:
            yield name, right


def _did_you_mean(name: str, right: str) -> str:
    shown = re.split(r"(?<!\$env):", name)[0]  # What follows a colon may be a secret.
    return (
        f"{shown if shown.isidentifier() else ascii(shown)} is not a server's setting. Did you mean {right}?"
    )
