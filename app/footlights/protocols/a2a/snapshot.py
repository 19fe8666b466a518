"""A task as it stands: what a client would hold after the frames so far."""

from footlights.events import Json


class Snapshot:
    def __init__(self) -> None:
        self._task: Json = {}
        self._artifacts: dict[str, Json] = {}
        self._history: dict[str, Json] = {}

    def apply(self, frame: Json) -> None:
        match frame["result"]:
            case {"task": task}:
                self._task = dict(task)
                self._history = {each["messageId"]: each for each in self._task.pop("history", [])}
            case {"artifactUpdate": {"artifact": artifact, "append": True}}:
                self._artifacts[artifact["artifactId"]]["parts"] += artifact["parts"]
            case {"artifactUpdate": {"artifact": {"parts": [{"text": ""}]} as artifact, "lastChunk": True}}:
                self._artifacts.pop(artifact["artifactId"], None)  # A message that was taken back.
            case {"artifactUpdate": {"artifact": artifact}}:
                self._artifacts[artifact["artifactId"]] = artifact | {"parts": list(artifact["parts"])}
            case {"statusUpdate": update}:
                if earlier := self._task["status"].get("message"):
                    self._history[earlier["messageId"]] = earlier
                self._task["status"] = update["status"]
                self._note_answer(update.get("metadata", {}).get("footlights", {}))

    def task(self, history_length: int | None) -> Json:
        artifacts = [each | {"parts": _joined(each["parts"])} for each in self._artifacts.values()]
        return self._task | {"artifacts": artifacts} | latest(list(self._history.values()), history_length)

    def _note_answer(self, note: Json) -> None:
        if note.get("kind") == "input-received":
            ids = {"messageId": note["messageId"], "taskId": self._task["id"]}
            blank: Json = ids | {"contextId": self._task["contextId"], "role": "ROLE_USER", "parts": []}
            self._history.setdefault(note["messageId"], blank)["parts"].append({"data": note["answer"]})


def latest(history: list[Json], length: int | None) -> Json:
    """A task's `history` field, cut to the length that was asked for."""
    return {} if length == 0 else {"history": history[-length:] if length else history}


def _joined(parts: list[Json]) -> list[Json]:
    return [{"text": "".join(part["text"] for part in parts)}] if len(parts) > 1 else parts
