"""Finishes the JSON text of arguments that have been streamed in part."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from footlights.events import Json
from footlights.protocols.base import compact

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*(?P<closed>")?|[{}\[\],:]|[^{}\[\],:"]+', re.DOTALL)


@dataclass
class _Open:
    """An object or array that the text is inside."""

    whole: Any
    keys: list[str] = field(default_factory=list)
    index: int = 0

    @property
    def current(self) -> Any:
        return self.whole[self.keys[-1]] if isinstance(self.whole, dict) else self.whole[self.index]

    def remainder(self) -> str:
        if isinstance(self.whole, dict):
            sent = set(self.keys)
            rest = compact({key: value for key, value in self.whole.items() if key not in sent})
        else:
            rest = compact(self.whole[self.index + 1 :])
        return rest[1:] if len(rest) == 2 else f",{rest[1:]}"


def rest_of(sent: str, args: Json) -> str:
    """What must follow `sent`, which ends in a value, for the whole to be `args`, in whatever key order."""
    if not sent:
        return compact(args)
    try:
        return _complete(sent, args)
    except (LookupError, TypeError, ValueError, AttributeError):
        return _just_close(sent)  # The call was cut short or rewritten, but the text must still be JSON.


def _complete(sent: str, args: Json) -> str:
    inside: list[_Open] = []
    previous, tail = "", ""
    for match in _TOKEN.finditer(sent):
        token = match[0]
        if token in "{[":
            inside.append(_Open(inside[-1].current if inside else args))
        elif token in "}]":
            inside.pop()
        elif token == ",":
            inside[-1].index += 1
        elif token == ":":
            inside[-1].keys.append(json.loads(previous))
        elif token.startswith('"') and not match["closed"]:
            tail = compact(inside[-1].current.removeprefix(json.loads(f'{token}"')))[1:]
        previous = token
    return tail + "".join(each.remainder() for each in reversed(inside))


def _just_close(sent: str) -> str:
    closers: list[str] = []
    for match in _TOKEN.finditer(sent):
        if match[0] in "{[" or (match[0].startswith('"') and not match["closed"]):
            closers.append({"{": "}", "[": "]"}.get(match[0], '"'))
        elif match[0] in "}]":
            closers.pop()
    return "".join(reversed(closers))
