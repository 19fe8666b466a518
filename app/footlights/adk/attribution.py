"""Tells which run of which agent made an ADK event. The gateway and the standalone plugin both use this.

An event gives only its author's name, a node path and a branch, and names repeat. So each agent is noted
as it begins. If an event could be from several, it is given to the most hidden, so that a wrong guess
never shows it.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Generic, Protocol, Self, TypeVar

from google.adk.agents import BaseAgent, InvocationContext
from google.adk.events import Event

from footlights.topology.places import Place
from footlights.view.rules import in_chat


class AgentRun(Protocol):
    """One run of one agent."""

    @property
    def place(self) -> Place: ...
    @property
    def parent(self) -> Self | None: ...
    @property
    def open(self) -> bool: ...


R = TypeVar("R", bound=AgentRun)


class Attribution(Generic[R]):
    """The agents that have begun in one run of a pipeline."""

    def __init__(self) -> None:
        self._runs: dict[tuple[str, str, str], dict[str | None, list[R]]] = {}
        """By invocation, node path and name, and then by branch."""

    def note(self, agent: BaseAgent, invocation: InvocationContext, run: R, number: int | str) -> None:
        """An agent begins. `number` is what its branch is given, if it needs one of its own."""
        branches = self._runs.setdefault(
            (invocation.invocation_id, invocation.node_path or "", agent.name), {}
        )
        if any(_are_twins(old, run) for old in branches.get(invocation.branch, [])):
            invocation.branch = f"{invocation.branch}_{number}"
        rivals = [old for old in branches.pop(invocation.branch, []) if _may_overlap(old, run)]
        branches[invocation.branch] = [*rivals, run]

    def signer(self, event: Event, invocation_id: str) -> R | None:
        """The agent that made an event, if the event bears the name of one that has begun."""
        branches = self._runs.get((invocation_id, event.node_info.path, event.author))
        if not branches:
            return None
        signer = most_hidden(branches.get(event.branch) or _likeliest([*chain(*branches.values())]))
        if signer.place.node.kind == "custom" and is_a_models(event):
            # A custom agent may put its own name on a child's event, which must not show a hidden child.
            inside = (run for run in self.runs(invocation_id) if run.open and signer in _above(run))
            hidden = [
                run for run in inside if run.place.node.kind == "agent" and not in_chat(run.place.voice)
            ]
            return most_hidden([signer, *hidden])
        return signer

    def custom_agent(self, event: Event, invocation_id: str) -> R | None:
        """The innermost custom agent at work where an event is from. It may sign with any name, or none."""
        here = self.runs(invocation_id, event.node_info.path)
        customs = [run for run in here if run.open and run.place.node.kind == "custom"]
        outer = {id(above) for run in customs for above in _above(run)}
        return most_hidden([run for run in customs if id(run) not in outer]) if customs else None

    def runs(self, invocation_id: str | None = None, path: str | None = None) -> Iterator[R]:
        for (begun_in, at, _), branches in self._runs.items():
            if invocation_id in (None, begun_in) and path in (None, at):
                yield from (run for runs in branches.values() for run in runs)


def most_hidden(runs: Sequence[R]) -> R:
    """Among equals, it is the one that began last."""
    if len(runs) == 1:
        return runs[0]
    return min(
        reversed(runs), key=lambda run: (in_chat(run.place.voice), run.place.voice.visibility == "user")
    )


def is_a_models(event: Event) -> bool:
    has_calls = event.get_function_calls() or event.get_function_responses()
    return bool(
        event.partial or event.finish_reason or event.usage_metadata or event.model_version or has_calls
    )


def _likeliest(runs: list[R]) -> list[R]:
    return [run for run in runs if run.open] or runs


def _are_twins(old: AgentRun, new: AgentRun) -> bool:
    """Namesakes that run side by side share a branch, and their events could not be told apart."""
    if old is new or old.parent is not new.parent or new.parent is None:
        return False
    kind = new.parent.place.node.kind
    return (kind == "parallel" and old.place is not new.place) or (old.open and kind in ("custom", "map"))


def _may_overlap(old: AgentRun, new: AgentRun) -> bool:
    """Whether events may still come from an agent once its namesake has begun."""
    if old.place.path == new.place.path:
        return False
    # A buffer passes events on late, and hidden background work outlives the agent that started it.
    if any(each.place.node.buffers and (each.open or each.place.marks.muted) for each in _above(old)):
        return True
    # An agent that transfers or is cut short gets no callback at its end, so being open is not enough.
    around = {place.path for place in old.place.lineage()}
    shared = next(place for place in new.place.lineage() if place.path in around)
    return old.open and shared.node.kind in ("custom", "parallel")


def _above(run: AgentRun) -> Iterable[AgentRun]:
    while (above := run.parent) is not None:
        yield (run := above)
