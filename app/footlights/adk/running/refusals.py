"""Keeps what a provider has refused out of later prompts, where it would fail every turn that follows.

Providers do not say which part they refused, so this goes by the error's wording and by what was new in the
prompt. Only a run's own copy of the session is changed. What is stored stays whole.
"""

import json
import re
from collections.abc import Callable, Mapping
from typing import TypeAlias

from google.adk.events import Event as AdkEvent
from google.genai import types

from footlights.adk.reading import failures
from footlights.errors import causes
from footlights.events import RefusalCause

_Change: TypeAlias = Callable[[types.Part], types.Part | None]
"""Gives what a model reads in place of a part, or `None` to leave the part alone."""

_LONG, _KEPT = 2000, 500
_OURS = "footlights-"
"""Begins the invocation id of an event that no run made."""
_NOT_THE_PROMPT = ("model_unavailable", "model_credentials", "model_unknown")
_WORDING: dict[RefusalCause, str] = {
    "content": r"content.?(filter|policy|management)|safety|prohibited|moderation",
    "size": r"too (long|large|big|many tokens)|context.?(length|window)|token count|exceeds? the",
    "file": r"\b(file|image|mime|media|ur[il]|attachment|audio|video|pdf|document)",
}


def refusal_cause(error: BaseException) -> RefusalCause | None:
    """What a model call's error blames. `None` for an outage or any other fault that is not the prompt's."""
    chain = list(causes(error))
    if not isinstance(error, Exception) or any(map(_is_network_fault, chain)):
        return None
    codes = (getattr(each, name, None) for each in chain for name in ("status_code", "code"))
    status = next((code for code in codes if isinstance(code, int)), None)
    if status not in (None, 400, 403, 404, 413, 415, 422):
        return None
    if failures.of_exception(error).code in _NOT_THE_PROMPT:
        return None
    if status == 413:
        return "size"
    worded = (cause for cause, words in _WORDING.items() if re.search(words, str(error), re.IGNORECASE))
    # With no word of a file, 403 and 404 are about the account or the model.
    return next(worded, None if status in (403, 404) else "request" if status else "unknown")


def _is_network_fault(error: BaseException) -> bool:
    """Each HTTP library has classes of its own for these."""
    names = " ".join(kind.__name__ for kind in type(error).__mro__)
    return bool(re.search("Connect|Timeout|Transport", names))


class Withheld:
    """Replaces the likeliest cause of each refusal in a session's events with a note to the model."""

    def __init__(self, events: list[AdkEvent], refusals: Mapping[str, RefusalCause]) -> None:
        """`refusals` has the cause for each invocation that ended in one, oldest first."""
        self._events = events
        self._stand_ins: dict[str | bytes, types.Part] = {}
        ends = {event.invocation_id: nth + 1 for nth, event in enumerate(events)} if refusals else {}
        previous_end = 0
        for invocation_id, cause in refusals.items():
            if end := ends.get(invocation_id):
                start = self._after_last_reply(invocation_id, end)
                self._withhold(cause, range(start), range(start, end), again=previous_end > start)
                previous_end = end

    def readable(self, content: types.Content) -> types.Content:
        """The same changes, for a message that was rebuilt from the log."""
        if self._stand_ins:
            parts = (self._stand_ins.get(_key(part), part) for part in content.parts or [])
            content.parts = [part.model_copy() for part in parts]
        return content

    def _after_last_reply(self, invocation_id: str, end: int) -> int:
        """Where the events begin that no model has accepted in an earlier turn."""
        for nth in reversed(range(end)):
            event = self._events[nth]
            is_earlier = event.invocation_id != invocation_id and not event.invocation_id.startswith(_OURS)
            if is_earlier and event.content and event.content.role == "model" and not event.error_code:
                return nth + 1
        return 0

    def _withhold(self, cause: RefusalCause, old: range, new: range, *, again: bool) -> None:
        """Take the first step that changes anything. The next refusal, if there is one, goes further."""
        last = self._events[new[-1]].invocation_id
        own = [nth for nth in new if self._events[nth].invocation_id == last]
        brought = [nth for nth in new if self._events[nth].invocation_id.startswith(_OURS)]
        said = [nth for nth in (new if again else own) if _is_clients(self._events[nth])]
        steps: list[list[tuple[_Change, range | list[int]]]]
        match cause:
            case "content":
                steps = [[(_without_files, new), (_shortened, own), (_unsaid, said)]]
            case "size":
                steps = [
                    [(_without_files, new), (_shortened, new), (_unsaid, brought[: len(brought) // 2])],
                    [(_without_files, old), (_shortened, old)],
                    [(_unsaid, old[: len(old) // 2]), (_unsaid, said)],
                ]
            case "file":
                steps = [[(_without_files, new)], [(_without_links, old)], [(_without_files, old)]]
                steps += [[(_shortened, new), (_as_text, brought)], [(_unsaid, said)]]
            case "request":
                steps = [
                    [(_without_files, new), (_shortened, new), (_as_text, brought)],
                    [(_without_links, old), (_unsaid, said)],
                ]
            case "unknown":
                steps = [[(_without_files, new), (_shortened, new)]]
        for step in steps:
            if sum(self._change(nth, change) for change, where in step for nth in where):
                return

    def _change(self, nth: int, change: _Change) -> bool:
        event = self._events[nth]
        if not (event.content and (parts := event.content.parts)):
            return False
        changed = [change(part) for part in parts]
        if not any(changed):
            return False
        self._stand_ins |= {
            _key(old): new for old, new in zip(parts, changed, strict=True) if new and _key(old)
        }
        kept = [new or old for old, new in zip(parts, changed, strict=True)]
        # A copy, because a session service may hand out the very events that it keeps.
        content = types.Content(role=event.content.role, parts=kept)
        self._events[nth] = event.model_copy(update={"content": content})
        return True


def _is_clients(event: AdkEvent) -> bool:
    return event.author == "user" or event.invocation_id.startswith(_OURS)


def _key(part: types.Part) -> str | bytes:
    blob, link = part.inline_data, part.file_data
    return part.text or (blob and blob.data) or (link and link.file_uri) or ""


def _without_files(part: types.Part) -> types.Part | None:
    if file := part.inline_data or part.file_data:
        name = file.display_name or file.mime_type
        return types.Part(text=f"[A file ({name}) was left out here, because the model could not take it.]")
    if (result := part.function_response) and result.parts:
        response = (result.response or {}) | {
            "note": "Its files were left out: the model could not take them."
        }
        return _with_result(result, response=response, parts=None)
    return None


def _without_links(part: types.Part) -> types.Part | None:
    """A link that once worked may have expired."""
    return _without_files(part) if part.file_data else None


def _shortened(part: types.Part) -> types.Part | None:
    result = part.function_response
    text = _json(result.response) if result else part.text or ""
    if len(text) <= _LONG or part.thought_signature:
        return None
    short = f"{text[:_KEPT]} [The rest was left out, because the model could not take it.]"
    return _with_result(result, response={"result": short}) if result else types.Part(text=short)


def _unsaid(part: types.Part) -> types.Part | None:
    note = "[A message was left out here, because the model could not take it.]"
    return types.Part(text=note) if part.text and part.text != note else None


def _as_text(part: types.Part) -> types.Part | None:
    """Providers have many rules for calls, and a history that a client brought may break any of them."""
    if call := part.function_call:
        return types.Part(text=f"[Called {call.name} with {_json(call.args)}]")
    if result := part.function_response:
        return types.Part(text=f"[{result.name} returned {_json(result.response)}]")
    return None


def _with_result(result: types.FunctionResponse, **changes: object) -> types.Part:
    return types.Part(function_response=result.model_copy(update=changes))


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)
