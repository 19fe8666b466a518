"""What would keep a task from going on in another process, if its own ended now."""

from collections.abc import Collection

from footlights.events import (
    CodeBegan,
    CodeEnded,
    Event,
    InputRequested,
    ModelCalled,
    NodeFinished,
    NodeStarted,
    RunStart,
    TakenUp,
    ToolReturned,
    Unstored,
)


class Obstacles:
    """It reads only events, so the process that runs a task and the one that finds it lost agree."""

    def __init__(self, repeatable: Collection[str]) -> None:
        self.unstored: list[str] = []
        self.running: dict[tuple[int, str], CodeBegan] = {}
        """The code that has begun, has no stored result, and may not run again. By visit and call."""
        self._repeatable = repeatable
        self._starts: dict[int, NodeStarted] = {}
        self._failed: set[int] = set()

    @property
    def reason(self) -> str | None:
        """For an operator to read. `None` if the task can go on."""
        if code := next(iter(self.running.values()), None):
            return (
                f"{code.name} had begun, and going on would run it again. "
                "If that is safe, list it under `repeatable` in footlights.toml."
            )
        return f"It needs {self.unstored[0]}, which only that process had." if self.unstored else None

    @property
    def are_lasting(self) -> bool:
        """Whether some would remain after all the code that is running had ended."""
        return bool(self.unstored) or any(visit in self._failed for visit, _ in self.running)

    def note(self, event: Event) -> None:
        match event:
            case CodeBegan(visit, name, call_id) if name not in self._repeatable:
                self.running[visit, call_id] = event
            case CodeEnded(visit, call_id):
                self.running.pop((visit, call_id), None)
            case ToolReturned(voice, call_id):
                self.running.pop((voice.visit, call_id), None)
            case ModelCalled(voice) | NodeFinished(voice, "completed" | "waiting"):
                self._forget({voice.visit})
            case NodeFinished(voice):
                self._failed.add(voice.visit)
            case NodeStarted(voice, parent):
                self._starts[voice.visit] = event
                self._failed.discard(voice.visit)
                if parent is not None and self._starts[parent].voice.kind == "fallback":
                    self._forget({visit for visit, _ in self.running if self._is_within(visit, parent)})
            case Unstored(what):
                self.unstored.append(what)
            case _ if isinstance(event, RunStart | TakenUp):
                self.running.clear()
                self.unstored.clear()
            case InputRequested():
                self.unstored = [what for what in self.unstored if what != Unstored.QUESTION]

    def _forget(self, visits: set[int]) -> None:
        self.running = {key: code for key, code in self.running.items() if code.visit not in visits}

    def _is_within(self, visit: int | None, other: int) -> bool:
        while visit is not None and visit != other:
            visit = self._starts[visit].parent
        return visit is not None
