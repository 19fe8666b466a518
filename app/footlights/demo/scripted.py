"""What the demo's scripts share. They stand in for a model unless `FOOTLIGHTS_MODEL` names one."""

import re
from collections.abc import Callable, Iterable, Sequence

from google.adk.models import LlmRequest

from footlights.settings import Settings
from footlights.testing import Call, ScriptedModel

LABEL = "(This reply is scripted.)"


def model(reply: Callable[[LlmRequest], str | Call | Sequence[str | Call]]) -> str | ScriptedModel:
    return Settings.load().model or ScriptedModel(reply, delay=0.03)


def quoted(request: LlmRequest, tag: str) -> str:
    """What the instruction holds between `<tag>` and `</tag>`."""
    found = re.search(rf"<{tag}>(.*)</{tag}>", str(request.config.system_instruction), re.DOTALL)
    return found[1] if found else ""


def last_city(request: LlmRequest, cities: Iterable[str]) -> str | None:
    """The city that the traveller named last, leaving out where they start from."""
    for content in reversed(request.contents):
        text = " ".join(part.text or "" for part in content.parts or []) if content.role == "user" else ""
        if named := re.findall(rf"(?<!from )\b({'|'.join(cities)})\b", text, re.IGNORECASE):
            return str(named[-1]).title()
    return None
