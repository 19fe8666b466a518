"""A log as the events of an ADK session: the streams' events, and between them what the client sent."""

from collections.abc import Iterable

from footlights import events
from footlights.events import Entry, Json
from footlights.protocols.adk_api import parts, pauses
from footlights.protocols.adk_api.encoder import AdkEncoder
from footlights.view.events import Shown


def settled(sent: Iterable[Json]) -> list[Json]:
    """Each whole event once, as it stands after any text was taken back."""
    kept = []
    for event in {event["id"]: event for event in sent}.values():
        content = event.get("content")
        if content is None:
            kept.append(event)
        elif left := [part for part in content["parts"] if part.get("text") != ""]:
            kept.append(event | {"content": content | {"parts": left}})
        elif any(event["actions"].values()):
            kept.append({key: value for key, value in event.items() if key != "content"})
    return kept


class History:
    """As on ADK, a rewind removes no event. It adds one that says where the session went back to."""

    def __init__(self, log: Iterable[tuple[Entry, Shown]], encoder: AdkEncoder) -> None:
        self.starts: dict[str, int] = {}
        """Where in the log each invocation begins, unless it has been rewound."""
        self._encoder = encoder
        self._sent: list[Json] = []
        self._writes: list[tuple[int, Json]] = []
        self._delta: tuple[int, Json] | None = None
        """The state that came with the message which is next in the log."""
        self._answers: Json | None = None
        self._tools: dict[str | None, str] = {}
        for entry, event in log:
            self._sent += encoder.encode(entry, event)
            if own := self._from_client(entry, event):
                self._sent += [*encoder.flush(), own]
        self.events = settled([*self._sent, *encoder.flush()])

    def _from_client(self, entry: Entry, event: Shown) -> Json | None:
        match event:
            case events.TaskStarted() | events.TaskResumed():
                return self._message(entry, event)
            case events.InputAnswered(input_id, by_coordinator=False) if self._answers:
                self._respond(self._answers, input_id, event.value)
            case events.TaskWaiting() | events.TaskCompleted() | events.TaskFailed() | events.TaskCanceled():
                self._answers = None
            case events.StateChanged():
                self._writes.append((entry.position, event.values))
            case events.StateSet():
                return self._state(entry, event)
            case events.Recalled():
                return self._recalled(entry, event)
            case events.Rewound():
                return self._rewound(entry, event)
        return None

    def _message(self, entry: Entry, start: events.RunStart) -> Json | None:
        (position, delta), self._delta = self._delta or (entry.position, {}), None
        own = parts.new_event(entry, f"{entry.task_id}-{entry.position}", "user")
        own["actions"]["stateDelta"] = delta
        if isinstance(start, events.TaskResumed):
            self._answers = own
            return own
        self.starts[own["invocationId"]] = start.origin or position
        if start.message:
            parts.add_parts(own, "user", *map(parts.said, start.message.parts))
        for input_id, value in start.results.items():
            self._respond(own, input_id, value)
        return own if "content" in own else None

    def _respond(self, own: Json, input_id: str, value: object) -> None:
        if wanted := self._encoder.inputs.get(input_id):
            response = pauses.call_of(wanted) | {"response": pauses.response(wanted, value)}
            parts.add_parts(own, "user", {"functionResponse": response})

    def _state(self, entry: Entry, change: events.StateSet) -> Json | None:
        delta = change.values | dict.fromkeys(change.removed)
        self._writes.append((entry.position, delta))
        if change.came_with == "message":
            self._delta = entry.position, delta
        if change.came_with:
            return None
        own = self._between_tasks(entry)
        own["actions"]["stateDelta"] = delta
        return own

    def _recalled(self, entry: Entry, past: events.Recalled) -> Json:
        own = self._between_tasks(entry, past.invocation_id)
        own |= {"id": past.id, "author": past.author or ("user" if past.role == "user" else "model")}
        if past.role == "tool":
            result = parts.parsed("".join(part for part in past.parts if isinstance(part, str)))
            return parts.add_parts(
                own, "user", parts.response(past.answers, self._tools.get(past.answers), result)
            )
        self._tools |= {call.id: call.name for call in past.calls}
        calls = ({"functionCall": {"id": c.id, "name": c.name, "args": c.args}} for c in past.calls)
        role = "user" if past.role == "user" else "model"
        return parts.add_parts(own, role, *map(parts.said, past.parts), *calls)

    def _rewound(self, entry: Entry, rewind: events.Rewound) -> Json:
        dropped = [invocation for invocation, at in self.starts.items() if at >= rewind.to]
        self.starts = {invocation: at for invocation, at in self.starts.items() if at < rewind.to}
        before = self._values()
        self._writes = [each for each in self._writes if each[0] < rewind.to]
        after = self._values()
        own = self._between_tasks(entry)
        own["actions"] |= {
            "stateDelta": {key: after.get(key) for key, value in before.items() if after.get(key) != value},
            "artifactDelta": rewind.restored,
        }
        own["actions"] |= {"rewindBeforeInvocationId": dropped[0]} if dropped else {}
        return own

    def _values(self) -> Json:
        """What a user's sessions share is not rewound."""
        return {k: v for _, delta in self._writes for k, v in delta.items() if not k.startswith("user:")}

    def _between_tasks(self, entry: Entry, invocation_id: str = "") -> Json:
        own_id = f"{entry.at}-{entry.position}"
        invocation_id = invocation_id or f"p-{own_id}"
        self.starts.setdefault(invocation_id, entry.position)
        return parts.new_event(entry, own_id, "user", invocation_id)
