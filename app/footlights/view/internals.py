"""The events for debugging, which operators can ask for and which go to traces and logs."""

from dataclasses import dataclass, field

from footlights import events
from footlights.events import Event, Json, Voice


@dataclass(frozen=True, slots=True)
class Internal:
    """An event for debugging, which only operators get."""

    about: Voice
    name: str
    data: Json
    details: Json = field(default_factory=dict)
    is_stage: bool = False
    """It only marks a point in an agent's loop, and has none of a model's words."""


def internals(event: Event) -> list[Internal]:
    match event:
        case events.ModelCalled(voice, model, messages, tools):
            request = {"model": model, "messageCount": messages, "toolCount": tools}
            return [_stage(voice, "pre-llm", "Asking the model."), Internal(voice, "llm-call", request)]
        case events.NodeFinished(Voice(kind="checkpoint") as voice, "completed"):
            return [Internal(voice, "checkpoint", {"name": voice.name})]
        case events.TextEnded(voice, text=text, thought=True) if not voice.released:
            return [Internal(voice, "thought-process", {"stage": "post-llm", "reasoning": text})]
        case events.TextEnded(voice, cut=False) | events.ModelUsed(Voice() as voice) if not voice.released:
            return [_replied(voice)]
        case events.ToolCalled(voice, call_id, name, again=False) if not voice.released:
            call = {"toolCallId": call_id, "toolName": name}
            return [_replied(voice), _stage(voice, "pre-tool", f"Calling {name}.", call)]
        case events.ToolReturned(voice, call_id, name, error=error) if not voice.released:
            outcome = {"toolCallId": call_id, "toolName": name, "success": error is None}
            return [_stage(voice, "post-tool", f"{name} {'failed' if error else 'returned'}.", outcome)]
    return []


class Replies:
    """Several events can show that a model has replied. This keeps one `post-llm` stage for each call."""

    def __init__(self) -> None:
        self._awaited: set[int] = set()

    def is_news(self, event: Internal) -> bool:
        visit = event.about.visit
        if event.name == "llm-call":
            self._awaited.add(visit)
        elif event.data.get("stage") == "post-llm":
            is_first = visit in self._awaited
            self._awaited.discard(visit)
            return is_first or not event.is_stage
        return True


def _replied(voice: Voice) -> Internal:
    return _stage(voice, "post-llm", "The model replied.")


def _stage(voice: Voice, stage: str, what: str, details: Json | None = None) -> Internal:
    data = {"stage": stage, "reasoning": what}
    return Internal(voice, "thought-process", data, details or {}, is_stage=True)
