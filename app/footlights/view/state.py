"""The state that a client has been shown, and what it may change."""

from collections.abc import Iterable, Iterator

from footlights.events import Event, Json, StateChanged, StateSet, StateShown
from footlights.text import same_json
from footlights.topology.inference.plan import Plan
from footlights.view.events import View
from footlights.view.rules import is_conversation_state


class SharedState:
    """Follows a log to know the state that clients have, and which keys are private."""

    def __init__(self) -> None:
        self.values: Json = {}
        self._unfiltered: set[str] = set()
        self._private: set[str] = set()

    @property
    def shown(self) -> StateShown:
        return StateShown(dict(self.values), sorted(self._unfiltered))

    def note(self, event: Event) -> None:
        if not isinstance(event, StateChanged | StateSet):
            return
        keys = set(event.values)
        if not View()(event):
            self._private |= keys
            return
        self.values.update(event.values)
        self._private -= keys
        self._unfiltered = self._unfiltered - keys if View("filtered")(event) else self._unfiltered | keys
        for key in event.removed if isinstance(event, StateSet) else ():
            self.values.pop(key, None)

    def changes(self, sent: Json, plan: Plan, stale: Json | None = None) -> tuple[Json, set[str]]:
        """What a client changed and may change, and the keys that it changed and may not.

        `stale` is an older copy that it may have sent back.
        """
        changed = [
            key
            for key in sent
            if not _holds(self.values, key, sent[key]) and not _holds(stale, key, sent[key])
        ]
        refused = self.unwritable(changed, plan)
        return {key: sent[key] for key in changed if key not in refused}, refused

    def private_keys(self, plan: Plan) -> set[str]:
        config = plan.config.state
        reserved = {key for key in _reserved(plan) if key not in self.values}
        return ((self._private | reserved) - set(config.public)) | set(config.private)

    def unwritable(self, keys: Iterable[str], plan: Plan) -> set[str]:
        config, private = plan.config.state, self.private_keys(plan)
        return {
            key
            for key in keys
            if key in private
            or key.startswith("user:")
            or not is_conversation_state(key)
            or (config.writable is not None and key not in config.writable)
        }


def _reserved(plan: Plan) -> Iterator[str]:
    """A key that may be written out of the client's sight is the server's from the start."""
    writable = plan.config.state.writable or ()
    heard = (place.node for place in plan.places.values() if place.voice.mode == "full")
    shared = {
        key for node in heard for key in (node.output_key, *node.writes) if not str(key).startswith("temp:")
    }
    for place in plan.places.values():
        is_hidden, node = place.voice.mode != "full", place.node
        if is_hidden and node.output_key:
            yield node.output_key
        # A callback around the answering agents often gives a first value to what they share with the page.
        written = node.writes - shared if place.closing and node.children else node.writes
        unseen = (key for key in written if is_hidden or key.startswith("temp:"))
        yield from (key for key in unseen if key not in writable)


def lasting(values: Json) -> Json:
    """Without the keys that ADK keeps for just one run, which are often tokens and must not be stored."""
    return {key: value for key, value in values.items() if not key.startswith("temp:")}


def _holds(state: Json | None, key: str, value: object) -> bool:
    return state is not None and key in state and same_json(state[key], value)
