"""Works out which steps a chat should name while the user waits."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

from footlights.events import ArgsDelta, Json, NodeFinished, NodeStarted, TextStarted, ToolCalled
from footlights.text import as_words
from footlights.topology.nodes import SPEAKING_KINDS
from footlights.topology.policies import mode_under
from footlights.view.events import Shown

StepEvent: TypeAlias = NodeStarted | NodeFinished

_MOST_LABELS = 20
"""The list is sent again at each change, so with no limit a wide fan-out would cost its width squared."""


@dataclass(eq=False)
class _Step:
    label: str
    """Empty if a chat has no reason to name it."""
    passed_down: str
    """The label that its author wrote, for the steps inside it that have none."""
    parent: "_Step | None"
    is_agent: bool
    is_heard: bool
    children: int = 0


class AtWork:
    """Tracks the labels of the innermost running steps that have put nothing in the chat yet."""

    def __init__(self) -> None:
        self._steps: dict[int, _Step] = {}
        self._labels: Counter[str] = Counter()
        self._has_named = False

    @property
    def labels(self) -> list[str]:
        """In the order that they began. The items of a map share one."""
        return list(islice(self._labels, _MOST_LABELS))

    def note(self, event: Shown) -> bool:
        """Take in an event, and say whether it changed the labels."""
        if not isinstance(event, StepEvent | TextStarted | ArgsDelta | ToolCalled):
            return False
        before = self.labels
        if isinstance(event, NodeStarted):
            self._start(event)
        elif isinstance(event, NodeFinished):
            self._finish(event.voice.visit)
        elif (step := self._steps.get(event.voice.visit)) and step.is_heard:
            self._count(step, -1)
            step.label = ""
        return self.labels != before

    def _start(self, event: NodeStarted) -> None:
        voice, parent = event.voice, self._steps.get(event.shown_parent)
        written = event.label if event.label != as_words(voice.name) else ""
        chosen = written or (parent.passed_down if parent else "")
        is_heard = voice.held is None and mode_under(voice, voice.policy) == "full"
        # A step that is heard is named only after another was, so that the old label does not linger.
        is_named = (written or voice.kind in SPEAKING_KINDS) and (self._has_named or not is_heard)
        label = (chosen or event.label) if is_named else ""
        is_agent = voice.kind == "agent"
        step = _Step(label, "" if is_agent else chosen, parent, is_agent, is_heard)
        self._steps[voice.visit] = step
        self._has_named = self._has_named or bool(label)
        self._count(step, 1)
        if parent:
            self._count(parent, -1)
            parent.children += 1
            # An agent goes back to work after its tool. Any other parent would only flash between steps.
            parent.label = parent.label if parent.is_agent else ""

    def _finish(self, visit: int) -> None:
        if step := self._steps.pop(visit, None):
            self._count(step, -1)
            if step.parent:
                step.parent.children -= 1
                self._count(step.parent, 1)

    def _count(self, step: _Step, change: int) -> None:
        if step.label and not step.children:
            self._labels[step.label] += change
            if not self._labels[step.label]:
                del self._labels[step.label]


def label_field(event: StepEvent) -> dict[str, str]:
    """The `label` of a step's frame. An end has none, and nor has a start that 0.1.0 stored."""
    return {"label": event.label} if isinstance(event, NodeStarted) and event.label else {}


def step_fields(event: StepEvent) -> Json:
    """For protocols that report a step's start and its end in frames of one kind."""
    status = event.outcome if isinstance(event, NodeFinished) else "working"
    return {"path": event.voice.path, "visit": event.voice.visit, "status": status, **label_field(event)}
