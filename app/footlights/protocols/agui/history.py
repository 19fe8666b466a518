"""A conversation as the messages that an AG-UI client would have built from the live streams."""

from collections.abc import Callable, Iterable

from footlights import events
from footlights.events import Attachment, Entry, Json, RunEnd, RunStart
from footlights.protocols.agui import page_events
from footlights.protocols.agui.encoder import artifact_event, tool_message
from footlights.protocols.agui.steps import Activity, StepsAs, with_steps
from footlights.protocols.base import annotated, compact
from footlights.view.events import Shown


def messages(
    log: Iterable[tuple[Entry, Shown]], steps: StepsAs, link: Callable[[str], str] | None
) -> list[Json]:
    """With `link`, which gives an artifact's URL, each file and piece of data is an activity message."""
    made: dict[str, Json] = {}
    results: dict[str, list[Json]] = {}
    """A client puts each result after the message that made the call, and any activities just behind it."""
    behind: dict[str, str] = {}
    caller: dict[str, str] = {}
    pieces: dict[str, list[str]] = {}
    """Of each message that has not ended."""
    in_run = False
    add_steps, reviews = with_steps(steps), page_events.Reviews()
    for event in (each for entry, shown in log for each in add_steps(entry, shown)):
        in_run = isinstance(event, RunStart) or (in_run and not isinstance(event, RunEnd))
        made |= _review(reviews.call_before(event))
        match event:
            case events.TaskStarted(message=events.UserMessage() as said) | (events.Recalled() as said):
                made[said.id] = _recalled(said) if isinstance(said, events.Recalled) else _said(said)
            case events.DataWritten() | events.ArtifactStored() if link:
                activity = annotated(_artifact(event, link), event)
                made[activity["id"]] = activity  # A new version takes the place of the old.
            case Activity(message_id):
                if message_id not in made:
                    before = (key for key in reversed(made) if made[key]["role"] != "activity")
                    behind[next(before, "")] = message_id
                made[message_id] = {"id": message_id, "role": "activity", **event.fields}
            case events.TextStarted(voice, message_id, thought):
                speaker = {"role": "assistant", "name": (voice.source or voice).name}
                about = {"role": "reasoning"} if thought else speaker
                made.setdefault(message_id, annotated({"id": message_id, **about}, event))["content"] = ""
                pieces[message_id] = []
            case events.TextDelta(_, message_id, delta):
                pieces[message_id].append(delta)
            case events.TextEnded(_, message_id, text) | events.TextReplaced(_, message_id, text, ended=True):
                made[message_id]["content"] = text
                pieces.pop(message_id, None)
                if not (text or "toolCalls" in made[message_id]):
                    del made[message_id]
            case events.ToolCalled(_, call_id, name, args, message_id, taken_back=False):
                message = made.setdefault(message_id, {"id": message_id, "role": "assistant"})
                message.setdefault("toolCalls", []).append(annotated(_call(call_id, name, args), event))
                caller[call_id] = message_id
            case events.ToolReturned(call_id=call_id, taken_back=False) if in_run or event.message_id:
                result = _result(event)
                # A result that the client gave was never in a frame, so its own copy has no annotation.
                shown = result if event.message_id else annotated(result, event)
                results.setdefault(behind.get(caller[call_id], caller[call_id]), []).append(shown)
    made |= {key: made[key] | {"content": "".join(so_far)} for key, so_far in pieces.items()}
    ordered = (each for key, message in made.items() for each in (message, *results.get(key, ())))
    return list(page_events.as_the_page_had_them(ordered))


def artifact_events(log: Iterable[tuple[Entry, Shown]], link: Callable[[str], str]) -> list[Json]:
    """The `CUSTOM` events that announced files and data, for an app that draws them from those."""
    made = (event for _, event in log if isinstance(event, events.DataWritten | events.ArtifactStored))
    return [annotated(artifact_event(event, link), event) for event in made]


def _artifact(event: events.DataWritten | events.ArtifactStored, link: Callable[[str], str]) -> Json:
    custom = artifact_event(event, link)
    about = {"activityType": custom["name"], "content": custom["value"]}
    return {"id": f"artifact-{custom['value']['artifactId']}", "role": "activity", **about}


def _said(message: events.UserMessage) -> Json:
    """The message may have come by another protocol, whose extras need not fit AG-UI's types."""
    fitting = {"name": str, "metadata": dict}
    extras = {
        key: message.extras[key] for key in fitting if isinstance(message.extras.get(key), fitting[key])
    }
    return {"id": message.id, "role": "user", "content": _content(message.parts), **extras}


def _review(call_id: str | None) -> dict[str, Json]:
    if call_id is None:
        return {}
    holder, call = page_events.holder_of(call_id), _call(call_id, page_events.CONFIRM, {})
    return {holder: {"id": holder, "role": "assistant", "toolCalls": [call]}}


def _result(event: events.ToolReturned) -> Json:
    message = tool_message(event)
    if event.files:
        message["content"] = _content((*filter(None, [message["content"]]), *event.files))
    return message


def _call(call_id: str, name: str, args: Json) -> Json:
    return {"id": call_id, "type": "function", "function": {"name": name, "arguments": compact(args)}}


def _recalled(past: events.Recalled) -> Json:
    message: Json = {"id": past.id, "role": past.role}
    if past.role != "assistant":
        message["content"] = _content(past.parts)
    elif past.parts:  # AG-UI gives an assistant only text.
        message["content"] = "\n".join(part for part in past.parts if isinstance(part, str))
    if past.calls:
        message["toolCalls"] = [_call(call.id, call.name, call.args) for call in past.calls]
    return message | ({"toolCallId": past.answers} if past.answers else {})


def _content(parts: tuple[str | Attachment, ...]) -> str | list[Json]:
    match parts:
        case ():
            return ""
        case (str(text),):
            return text
    return [{"type": "text", "text": part} if isinstance(part, str) else _media(part) for part in parts]


def _media(file: Attachment) -> Json:
    family = file.mime_type.partition("/")[0]
    kind = "url" if file.url else "data"
    source = {"type": kind, "value": file.url or file.data, "mimeType": file.mime_type}
    part = {"type": family if family in ("image", "audio", "video") else "document", "source": source}
    return part | ({"metadata": {"filename": file.name}} if file.name else {})
