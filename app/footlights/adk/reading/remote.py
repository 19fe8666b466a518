"""What a `RemoteA2aAgent`'s events leave out."""

from google.adk.events import Event as AdkEvent


def whole_artifact(event: AdkEvent) -> str | None:
    """The text of the artifact that an event ends, if the event has only its last chunk.

    ADK makes a closing event of the last chunk, even where the remote agent sent that to be appended.
    The task that ADK attaches has every chunk.
    """
    task = (event.custom_metadata or {}).get("a2a:response")
    parts = (event.content.parts or []) if event.content else []
    last = [part.text for part in parts if part.text is not None and not part.thought]
    for artifact in reversed(task.get("artifacts", []) if isinstance(task, dict) and last else []):
        chunks = [part["text"] for part in artifact.get("parts", []) if "text" in part and _is_answer(part)]
        if chunks[-len(last) :] == last:
            return "".join(chunks)
    return None


def _is_answer(part: dict[str, dict[str, object]]) -> bool:
    return not part.get("metadata", {}).get("adk_thought")
