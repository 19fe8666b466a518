"""Makes the history that a client brought fit for a model. It may come from anywhere."""

import json
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from footlights.events import PastCall, Recalled

_NAME = re.compile(r"(?!adk_)[A-Za-z_][\w-]{0,63}", re.ASCII)
"""What every provider takes. ADK would read a call with a name of its own as a pause."""


def for_models(history: Sequence[Recalled]) -> Iterator[Recalled]:
    """Each message in turn, with any call or result that a provider would refuse told as text instead."""
    answered = {message.answers for message in history}
    seen: set[str] = set()
    awaited: set[str | None] = set()
    user_has_spoken = False
    for message in history:
        user_has_spoken |= message.role == "user"
        if message.role == "tool" and message.answers not in awaited:
            yield Recalled(message.id, "user", ("[A tool returned this:]", *filter(None, message.parts)))
            continue
        awaited.discard(message.answers)
        calls, told = [], []
        for call in message.calls:
            if user_has_spoken and call.id in answered and call.id not in seen and _is_well_formed(call):
                calls.append(call)
                awaited.add(call.id)
            else:
                told.append(f"[Called {call.name} with {json.dumps(call.args, ensure_ascii=False)}]")
            seen.add(call.id)
        yield replace(message, parts=(*message.parts, *told), calls=tuple(calls))


def unseen_messages(history: Sequence[Recalled], known: Container[str]) -> list[Recalled]:
    """The user's messages that come just before the new one, and that no earlier request delivered."""
    latest = takewhile(lambda message: message.role == "user" and message.id not in known, reversed(history))
    return list(latest)[::-1]


def _is_well_formed(call: PastCall) -> bool:
    return bool(call.id and _NAME.fullmatch(call.name))
