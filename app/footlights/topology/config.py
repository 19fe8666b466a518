"""`footlights.toml`: what an author sets for one pipeline."""

import logging
import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PositiveFloat,
    ValidationError,
    model_validator,
)

from footlights.errors import ConfigError
from footlights.events import Mark, Mode, OnBusy, Policy, Secret
from footlights.lists import split_names, split_words, visible
from footlights.text import choose, keyword, suggest
from footlights.text_files import read_text, typing_hint
from footlights.topology.nodes import AfterAgent, Marks

logger = logging.getLogger(__name__)

OnDisconnect: TypeAlias = Literal["cancel", "continue"]
_Auto: TypeAlias = Literal["auto"]
_BOOKKEEPING = (
    "_",
    "adk:",
    "adk_",
    "a2a:",
    "a2a_",
    "footlights.",
    "http_debug_info",
    "model_armor",
    "openai_response",
)


def one_of(*choices: Any) -> BeforeValidator:
    return BeforeValidator(lambda word: choose(word, *choices))


def _items(value: object) -> list[Any]:
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple | set | frozenset) or not all(
        isinstance(each, str) for each in items
    ):
        raise ValueError("give a name or a list of names, in quotes")
    return list(items)


def _as_names(value: object) -> list[str]:
    """Of nodes and tools, whose names have no spaces."""
    return [word for item in _items(value) for word in split_words(item)]


def _as_secrets(value: object) -> list[str]:
    return [name for item in _items(value) for name in split_names(item)]


def _as_keys(value: object) -> list[str]:
    keys = [key for item in _items(value) for key in split_names(item)]
    if isinstance(value, str) and (spaced := next((key for key in keys if " " in key), None)):
        logger.warning("%r is read as one key. For several, write a list: %s.", spaced, spaced.split())
    return keys


def _as_private_keys(value: object) -> list[str]:
    """Every key that could be meant, since to hide one too many is the safe mistake."""
    items = _items(value)
    keys = [key for item in items for key in split_names(item)]
    if odd := next((key for key in keys if "*" in key or "\ufffd" in key), None):
        why = "patterns are not read" if "*" in odd else "an editor has lost one of its letters"
        raise ValueError(f"{odd!r} would hide nothing, because {why}. Write each key in full")
    if isinstance(value, str):
        keys += split_words(value)
    else:
        keys += filter(None, (*items, *map(str.strip, items)))
    # An accent may be stored with its letter or after it, and the two look the same.
    keys += [unicodedata.normalize(form, key) for key in keys for form in ("NFC", "NFD")]
    return list(dict.fromkeys(keys))


_Names: TypeAlias = Annotated[tuple[str, ...], BeforeValidator(_as_names)]
_Keys: TypeAlias = Annotated[tuple[str, ...], BeforeValidator(_as_keys)]


def _once_each(table: object, spelling: Callable[[str], str] = visible) -> object:
    """A table by the plain spelling of its keys, of which no two may be the same."""
    if not isinstance(table, Mapping):
        return table
    plain: dict[str, object] = {}
    for key, value in table.items():
        if (name := spelling(visible(str(key)))) in plain:
            raise ValueError(f"{key!r} is given twice, spelt differently. Join the two.")
        plain[name] = value
    return plain


class _Table(BaseModel):
    """A table whose keys may be typed in any letter case. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if not isinstance(table, Mapping):
            return table
        for key in table:
            if keyword(visible(key)) not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(key, cls.model_fields)}")
        return _once_each(table, keyword)


class NodeConfig(_Table):
    """One entry under `[nodes]`."""

    mode: Annotated[Mode | Mark | _Auto, one_of(Mode, Mark, _Auto)] | None = None
    private: Annotated[tuple[Annotated[Secret, one_of(Secret)], ...], BeforeValidator(_as_secrets)] = ()
    client_tools: bool | _Names | None = None
    stream: bool | None = None
    require_user: bool = False
    label: str | None = None
    after_agent: Annotated[AfterAgent, one_of(AfterAgent)] | None = None

    @property
    def marks(self) -> Marks:
        marks = Marks(
            private=frozenset(self.private),
            client_tools=self.client_tools,
            stream=self.stream,
            require_user=self.require_user,
            label=self.label,
            after_agent=self.after_agent,
        )
        if self.mode == "auto":
            return replace(marks, reviewed=True)
        if self.mode == "show" or self.mode == "hide":
            return replace(marks, mark=self.mode)
        return replace(marks, mode=self.mode)


def _as_table(value: object) -> object:
    return value if isinstance(value, Mapping) else {"mode": choose(value, Mode, Mark, _Auto)}


class StateConfig(_Table):
    """The table `[state]`."""

    public: _Keys = ()
    private: Annotated[tuple[str, ...], BeforeValidator(_as_private_keys)] = ()
    writable: _Keys | None = None

    @model_validator(mode="after")
    def _disjoint(self) -> Self:
        if both := set(self.public) & set(self.private):
            raise ValueError(f"{min(both)!r} is listed as both public and private")
        return self

    def listing(self, key: str) -> Literal["public", "private"] | None:
        return "private" if key in self.private else "public" if key in self.public else None


class Prediction(_Table):
    """A tool's argument that a client may show as state while it streams."""

    state_key: str
    tool: str
    tool_argument: str | None = None
    confirm: bool | None = None
    """Whether the run then ends with a call to the page's `confirm_changes`. By default, as `ag_ui_adk`."""


class A2ui(_Table):
    """The table `[a2ui]`, whose keys are those of ag-ui-adk's argument of that name."""

    inject_a2ui_tool: bool | str | None = None
    catalog: Any = None
    default_catalog_id: str | None = None
    guidelines: dict[str, Any] | None = None
    recovery: dict[str, Any] | None = None


def is_bookkeeping(key: str) -> bool:
    """Whether ADK or Footlights keeps this key of `custom_metadata`. Some hold whole prompts and replies."""
    return key.startswith(_BOOKKEEPING)


def _no_bookkeeping(keys: bool | tuple[str, ...]) -> bool | tuple[str, ...]:
    if isinstance(keys, tuple) and (key := next(filter(is_bookkeeping, keys), None)):
        raise ValueError(f"{key!r} is bookkeeping of ADK's or ours, which is never sent")
    return keys


class Config(_Table):
    """The whole file."""

    policy: Annotated[Policy, one_of(Policy)] | None = None
    result: _Names = ()
    repeatable: _Names = ()
    """The tools, functions and custom agents that may run again if their process dies while they run."""
    on_disconnect: Annotated[OnDisconnect, one_of(OnDisconnect)] = "cancel"
    nodes: Annotated[
        dict[str, Annotated[NodeConfig, BeforeValidator(_as_table)]], BeforeValidator(_once_each)
    ] = {}
    state: StateConfig = StateConfig()
    predict_state: tuple[Prediction, ...] = ()
    custom_metadata: Annotated[bool | _Keys, AfterValidator(_no_bookkeeping)] = False
    """Which keys of a heard event's `custom_metadata` are sent as a custom event."""
    final_snapshots: bool = False
    """End each AG-UI run with the state and the messages."""
    ag_ui_adk: bool | None = None
    """Do as ag-ui-adk does, even where that changes what a client gets."""
    a2ui: A2ui | None = None
    # These three replace the server's settings of the same names.
    on_busy: Annotated[OnBusy, one_of(OnBusy)] | None = None
    task_seconds: PositiveFloat | None = None
    input_seconds: PositiveFloat | None = None

    @property
    def wants_a2ui(self) -> bool:
        return bool(self.ag_ui_adk or self.a2ui)

    def confirms(self, tool: str) -> bool:
        """Whether the user is asked to review what this tool has changed."""
        wanted = (each.confirm for each in self.predict_state if each.tool == tool)
        return any(self.ag_ui_adk if confirm is None else confirm for confirm in wanted)

    @classmethod
    def parse(cls, table: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            faults = (_fault(fault["loc"], fault["msg"]) for fault in error.errors())
            raise ConfigError("; ".join(faults)) from None


def _fault(keys: tuple[int | str, ...], message: str) -> str:
    why = message.removeprefix("Value error, ")
    if len(keys) == 2 and keys[0] == "nodes" and keys[1] in Config.model_fields:
        why += " If it is the pipeline's own key, move it above [nodes]."
    return f"{'.'.join(map(str, keys))}: {why}" if keys else why


def read_config(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text := read_text(path))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        hint = typing_hint(text, int(line[1]) if line else text.count("\n") + 1)
        if not hint and "Invalid value" in str(error):
            hint = ' A word goes in quotes, as in mode = "hide".'
        raise ConfigError(f"{path}: {error}.{hint}") from None
    except (OSError, ValueError) as error:
        raise ConfigError(f"{path}: {getattr(error, 'strerror', error)}.") from None
