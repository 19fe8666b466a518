"""Opens and closes visits for one old turn, as the watcher does for a live one.

A session does not say whether a run ended or was cut off. Since a run that ends early shows its last
speaker, a turn counts as complete only if its events prove that nobody was still to speak.
"""

from collections.abc import Iterator
from dataclasses import replace

from google.adk.events import Event as AdkEvent

from footlights.adk.adopting.placing import Placer, leads_to
from footlights.adk.adopting.turns import OldTurn
from footlights.adk.reading import failures
from footlights.adk.reading.reader import Reader, text_of
from footlights.adk.running.event_hooks import EventHooks
from footlights.adk.running.event_sources import written
from footlights.errors import TaskError
from footlights.events import Json, ModelCalled, Outcome, Voice
from footlights.text import well_formed
from footlights.topology.nodes import SPEAKING_KINDS, Marks, Node
from footlights.topology.places import Place
from footlights.visits.tracker import Visit, Visits

_UNPLACED = Marks(mark="hide", mode="silent")


class Replay:
    """Reports one old turn to `visits`."""

    def __init__(
        self, turn: OldTurn, visits: Visits, placer: Placer, hooks: EventHooks, *, is_latest: bool
    ) -> None:
        self.unplaced: set[str] = set()
        """The authors who spoke and have no place today."""
        self._turn = turn
        self._visits = visits
        self._placer = placer
        self._hooks = hooks
        self._reader = Reader(visits, lambda _: False, edited=True)
        self._latest: dict[Visit, AdkEvent] = {}
        self._last: Place | None = None
        self._callers: dict[str | None, Visit] = {}
        self._contents = [turn.first.content]
        self._escalated = False
        self._client_tools: set[str] = set()
        self._keeps_progress = any(event.actions.agent_state is not None for event in turn.events)
        asked = {each for event in turn.events for each in event.long_running_tool_ids or ()}
        answers = (event.get_function_responses() for event in turn.events if event.author == "user")
        self._unanswered = asked - {each.id for some in answers for each in some} if is_latest else set()

    def read_answers(self, event: AdkEvent) -> None:
        """Take the tool results in an event of the user's."""
        for result in event.get_function_responses():
            if caller := self._callers.get(result.id):
                self._reader.calls.read_result(event, result, caller)

    async def read(self, event: AdkEvent) -> list[tuple[str, int, Voice]]:
        """Gives the name, version and voice of each artifact that the event saved."""
        has_news = event.content or written(event.actions) or event.error_code or event.finish_reason
        is_repeat = self._visits.is_done(event.node_info.path)  # A resumed workflow gives its outputs again.
        has_result = event.output is not None or event.actions.route is not None or event.actions.escalate
        if not (has_news or (has_result and not is_repeat)):
            return []
        visit, saved = self._visit_for(event), []
        for edited in await self._hooks.edit(event) if self._hooks.has_work else (event,):
            self._note(edited, visit)
            self._reader.read(edited, visit, can_pause=self._can_pause(edited, visit))
            self._reader.read_state(edited.actions.state_delta, visit, failed=failures.is_error(edited))
            versions = edited.actions.artifact_delta.items()
            saved += [(name, version, self._reader.saver(name, visit)) for name, version in versions]
        return saved

    def note_client_tools(self) -> None:
        """To ADK, ag-ui-adk's frontend tools were long-running ones that gave no interim result."""
        events = self._turn.events
        waiting = self._unanswered - {each.id for event in events for each in event.get_function_responses()}
        self._client_tools = {
            call.name or "" for event in events for call in event.get_function_calls() if call.id in waiting
        }

    def finish(self) -> Outcome | TaskError:
        root = self._visits.root
        if error := _error_in(root):
            self._visits.leave(root, "failed")
            return error
        if root.waiting:
            self._visits.leave(root)
            self._reader.calls.request_inputs()
            return "waiting"
        is_complete = all(map(self._had_ended, _innermost(root)))
        # An author with no place may have been the redactor, so nobody's words are shown in its stead.
        is_sure = not self.unplaced or any(_makes_result(visit.place) for visit in self._latest)
        self._visits.leave(root, "completed" if is_complete and is_sure else "canceled")
        return "completed" if is_complete else "canceled"

    def _visit_for(self, event: AdkEvent) -> Visit:
        results = event.get_function_responses()
        caller = next(filter(None, (self._callers.get(each.id) for each in results)), None)
        if caller and caller.open:
            self._leave_children(caller)
            return caller
        if caller:  # The run went on while the tool waited.
            return caller
        place = self._placer.place(event, self._last)
        if place is None:
            return self._unplaced(event)
        self._last, refs, visit = place, self._placer.refs(event), self._visits.root
        for inner in reversed(list(place.lineage())[:-1]):
            ref = refs.get(inner, "")
            known = next((each for each in visit.running if (each.place, each.ref) == (inner, ref)), None)
            visit = known or self._enter(visit, inner, ref)
        if place.node.kind in SPEAKING_KINDS or text_of(event):
            self._leave_children(visit)
        return visit

    def _enter(self, parent: Visit, place: Place, ref: str) -> Visit:
        kind = parent.place.node.kind
        for sibling in list(parent.running):
            if kind == "fallback":
                self._visits.leave(sibling, "failed")
            elif kind not in ("parallel", "map", "graph") or leads_to(sibling.place, place):
                self._leave(sibling)
        return self._visits.enter(parent, place, ref)

    def _unplaced(self, event: AdkEvent) -> Visit:
        """A visit that no reader but an operator has anything of. It is over at once."""
        name = well_formed(event.author).replace("/", "_")
        if event.author != "user" and (text_of(event) or event.output is not None):
            self.unplaced.add(name)
        root = self._visits.root
        place = self._visits.adopt(root, Node(f"{name} (not placed)", "agent", "tool", marks=_UNPLACED))
        place.voice = replace(place.voice, visibility="internal", mode="silent", mark="hide", pinned=True)
        visit = self._visits.enter(root, place)
        self._visits.leave(visit)
        return visit

    def _note(self, event: AdkEvent, visit: Visit) -> None:
        """Make up for what the watcher would have seen beside the event."""
        self._latest[visit] = event
        self._reader.calls.client_tools[visit] = {name: name for name in self._client_tools}
        self._escalated |= bool(event.actions.escalate)
        self._callers |= {call.id: visit for call in event.get_function_calls()}
        if visit.voice.kind == "agent" and not event.get_function_responses():
            self._visits.record(ModelCalled(visit.voice, event.model_version or "", 0, 0))
        if visit.voice.kind == "function" and event.content in self._contents:
            self._reader.note_input(visit, event.content)
        self._contents.append(event.content)
        if (route := event.actions.route) is not None and visit.ref == event.node_info.path:
            visit.routes = tuple(map(str, route if isinstance(route, list) else [route]))
        for result in event.get_function_responses():
            if (call := self._reader.calls.find(visit, result.id)) and call.callee:
                credited: Json = dict.fromkeys(written(event.actions), call.callee)
                self._reader.writers |= {(visit.voice.visit, key): each for key, each in credited.items()}

    def _can_pause(self, event: AdkEvent, visit: Visit) -> bool:
        """Only an app that was resumable stored how far its composites had got."""
        is_known = self._keeps_progress or not any(each.node.composite for each in visit.place.lineage())
        is_open = not self._unanswered.isdisjoint(event.long_running_tool_ids or ())
        return is_open and is_known and visit.open

    def _had_ended(self, visit: Visit) -> bool:
        event = self._latest.get(visit)
        if event is None:
            return bool(self.unplaced)
        if visit.voice.kind == "agent" and not (event.is_final_response() or event.actions.escalate):
            return False
        for place in visit.place.lineage():
            is_draft = any(each.kind == "draft" and not each.judges for each in place.handoffs.values())
            group = place.parent
            is_mid_round = group and group.node.kind == "loop" and place is not [*group.children.values()][-1]
            if place.follower or is_draft or (is_mid_round and not self._escalated):
                return False
        return True

    def _leave_children(self, visit: Visit) -> None:
        for child in list(visit.running):
            self._leave(child)

    def _leave(self, visit: Visit) -> None:
        self._visits.leave(visit, "failed" if _error_in(visit) else "completed")


def _innermost(visit: Visit) -> Iterator[Visit]:
    if not visit.running:
        yield visit
    for child in visit.running:
        yield from _innermost(child)


def _error_in(visit: Visit) -> TaskError | None:
    return visit.error or next(filter(None, map(_error_in, visit.running)), None)


def _makes_result(place: Place) -> bool:
    loops = (loop for above in place.lineage() if above.closing for loop in above.loops)
    return any(place.path in (loop.choice, *loop.named) for loop in loops)
