"""The messages that a client holds during a run. Only a snapshot of them all can change one's text."""

from collections.abc import Sequence

from ag_ui.core import Message

from footlights.events import Json


class ClientMessages:
    """Follows a run's frames as a client does. Activities are left out, so a snapshot leaves them alone."""

    def __init__(self, before: Sequence[Message | Json]) -> None:
        self._before = before
        self._made: dict[str, Json] = {}
        self._pieces: dict[str, list[str]] = {}
        """Of each message's text, and of each call's arguments."""

    def note(self, frame: Json) -> None:
        match frame["type"]:
            case "TEXT_MESSAGE_CONTENT" | "REASONING_MESSAGE_CONTENT":
                self._pieces.setdefault(frame["messageId"], []).append(frame["delta"])
            case "TEXT_MESSAGE_START" | "REASONING_MESSAGE_START":
                self._made.setdefault(frame["messageId"], _fields(frame, "role", "name"))
            case "TOOL_CALL_START":
                message = self._made.setdefault(frame["parentMessageId"], {"role": "assistant"})
                message.setdefault("toolCalls", []).append(frame)
            case "TOOL_CALL_ARGS":
                self._pieces.setdefault(frame["toolCallId"], []).append(frame["delta"])
            case "TOOL_CALL_RESULT":
                self._made[frame["messageId"]] = _fields(frame, "role", "toolCallId", "content")

    def replace(self, message_id: str, text: str) -> None:
        self._pieces[message_id] = [text]

    def take_back_call(self, call_id: str) -> None:
        for message_id, message in self._made.items():
            if calls := message.pop("toolCalls", None):
                if others := [call for call in calls if call["toolCallId"] != call_id]:
                    message["toolCalls"] = others
                else:
                    self._pieces.setdefault(message_id, [""])

    def snapshot(self) -> Json:
        given = (
            each if isinstance(each, dict) else each.model_dump(mode="json", by_alias=True)
            for each in self._before
        )
        messages = [each for each in given if each["role"] != "activity"]
        made = [self._message(message_id) for message_id in self._made]
        kept = [each for each in made if not self._is_taken_back(each)]
        if all(each["role"] != "reasoning" for each in (*messages, *kept)):
            # A client keeps its reasoning when a snapshot has none, so that is emptied instead.
            kept = [each for each in made if each["role"] == "reasoning" or not self._is_taken_back(each)]
        return {"type": "MESSAGES_SNAPSHOT", "messages": _results_after_calls([*messages, *kept])}

    def _is_taken_back(self, message: Json) -> bool:
        return self._pieces.get(message["id"]) == [""] and "toolCalls" not in message

    def _message(self, message_id: str) -> Json:
        message = {"id": message_id, **self._made[message_id]}
        if "toolCalls" in message:
            message["toolCalls"] = list(map(self._call, message["toolCalls"]))
        if message["role"] == "reasoning" or message_id in self._pieces or "name" in message:
            message["content"] = "".join(self._pieces.get(message_id, ()))
        return message

    def _call(self, start: Json) -> Json:
        arguments = "".join(self._pieces.get(start["toolCallId"], ()))
        function = {"name": start["toolCallName"], "arguments": arguments}
        return {"id": start["toolCallId"], "type": "function", "function": function, **_fields(start)}


def _results_after_calls(messages: list[Json]) -> list[Json]:
    """That is where a client puts each result, whatever came between."""
    groups: list[list[Json]] = []
    by_call: dict[str, list[Json]] = {}
    for message in messages:
        if group := by_call.get(message.get("toolCallId", "")):
            group.append(message)
        else:
            groups.append([message])
            by_call |= {call["id"]: groups[-1] for call in message.get("toolCalls") or ()}
    return [message for group in groups for message in group]


def _fields(frame: Json, *names: str) -> Json:
    return {name: frame[name] for name in (*names, "metadata") if name in frame}
