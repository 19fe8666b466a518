"""Draws a task's events. What has ended is printed; what is still going on is redrawn beneath it."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from markdown_it import MarkdownIt
from rich.console import Console, ConsoleOptions, RenderableType
from rich.live import Live
from rich.markdown import Markdown
from rich.segment import Segment
from rich.spinner import Spinner
from rich.text import Text

from footlights.cli.log_format import inert
from footlights.client import events

_FRAME_SECONDS = 0.08
_BRIEF = 76
_BAR = 20
# With HTML on, rich would drop the `<T>` of `List<T>`.
_MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable(["strikethrough", "table"])


def plain(text: str, style: str = "") -> Text:
    return Text(inert(text.replace("\r\n", "\n")), style)


def call_of(name: str, arguments: dict[str, Any]) -> str:
    return f"{name}({', '.join(f'{key}={shown(value)}' for key, value in arguments.items())})"


def shown(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


class _Reply:
    """A model's Markdown."""

    def __init__(self, text: str) -> None:
        self._text = inert(text.replace("\r\n", "\n"))

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Segment]:
        markdown = Markdown("", hyperlinks=False, code_theme="ansi_dark")
        markdown.parsed = _MARKDOWN.parse(self._text)
        # Clean it again after parsing, which decodes `%1B` in a link to a terminal escape.
        for text, style, _ in console.render(markdown, options):
            yield Segment(inert(text), style)


class Transcript:
    """What the terminal shows of one task."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._drawing = threading.Lock()
        self._spinner = Spinner("dots", style="cyan")
        self._steps: dict[str, str] = {}
        self._parents: dict[str, str] = {}
        self._groups: set[str] = set()
        self._drafts: dict[str, str] = {}
        self._thoughts: dict[str, str] = {}
        self._progress: dict[str, events.ToolProgress] = {}
        self._artifacts: dict[str, tuple[str, int]] = {}

    @contextmanager
    def live(self) -> Iterator[None]:
        if not self._console.is_interactive:
            yield
            return
        done = threading.Event()

        # Not rich's own thread, which can erase a line that is printed while it redraws.
        def redraw() -> None:
            while not done.wait(_FRAME_SECONDS):
                with self._drawing:
                    live.refresh()

        with Live(self, console=self._console, transient=True, auto_refresh=False) as live:
            thread = threading.Thread(target=redraw, daemon=True)
            thread.start()
            try:
                yield
            finally:
                done.set()
                thread.join()

    def add(self, event: events.Event) -> None:
        with self._drawing:
            self._add(event)

    def _add(self, event: events.Event) -> None:
        if not isinstance(event, events.ThoughtStream):
            self._end_thoughts()
        match event:
            case events.TaskCreated(parent_task_id=str(parent)):
                self._steps[event.task_id] = str(
                    event.metadata.get("label") or event.metadata.get("agentId", "step")
                )
                self._parents[event.task_id] = parent
                self._groups.add(parent)
            case events.TaskComplete() | events.TaskStatus(status="failed" | "canceled"):
                self._end_step(event)
            case events.ContentDelta(message_id=key):
                self._drafts[key] = self._drafts.get(key, "") + event.delta
            case events.ContentComplete():
                self._drafts.pop(event.message_id, None)
                self._reply(event)
            case events.ThoughtStream(thought_id=key):
                before = "" if event.metadata.get("replaced") else self._thoughts.get(key, "")
                self._thoughts[key] = before + event.content
            case events.ToolStart():
                self._line(f"→ {_brief(call_of(event.tool_name, event.arguments))}", "cyan")
            case events.ToolProgress():
                self._progress[event.task_id] = event
            case events.ToolComplete():
                self._progress.pop(event.task_id, None)
                outcome = shown(event.result) if event.success else f"failed: {event.error}"
                self._line(f"← {_brief(f'{event.tool_name} {outcome}')}", "dim" if event.success else "red")
            case events.FileWrite() | events.DatasetWrite():
                self._write(event)
            case events.DataWrite():
                self._line(f"+ {event.name or event.artifact_id}: {_brief(shown(event.data))}", "green")

    def __rich_console__(
        self, console: Console, options: ConsoleOptions
    ) -> Iterator[RenderableType | Segment]:
        parts: list[RenderableType] = [plain(text, "dim italic") for text in self._thoughts.values()]
        parts += map(_Reply, self._drafts.values())
        parts += map(_bar, self._progress.values())
        around = {self._parents[task_id] for task_id in self._steps}
        at_work = dict.fromkeys(label for task_id, label in self._steps.items() if task_id not in around)
        self._spinner.text = plain(", ".join(at_work) or "working", "dim")
        lines = [line for part in (*parts, self._spinner) for line in console.render_lines(part, pad=False)]
        # Only the tail, since lines that scroll off the screen cannot be redrawn.
        for line in lines[-max(console.height - 2, 1) :]:
            yield from line
            yield Segment.line()

    def _reply(self, event: events.ContentComplete) -> None:
        if event.content.strip() and self._console.is_terminal:
            self._console.print("", _Reply(event.content), "")
        elif event.content.strip():
            self._line(event.content)
        if event.finish_reason in ("length", "content_filter"):
            self._line(f"The reply was cut short ({event.finish_reason}).", "yellow")

    def _end_step(self, event: events.Event) -> None:
        self._progress.pop(event.task_id, None)
        name = self._steps.pop(event.task_id, None)
        if name is not None and event.task_id not in self._groups:
            self._line(f"{'✓' if isinstance(event, events.TaskComplete) else '✗'} {name}", "dim")

    def _end_thoughts(self) -> None:
        thoughts, self._thoughts = self._thoughts, {}
        for text in filter(None, thoughts.values()):
            self._line(f"· {text.strip()}", "dim italic")

    def _write(self, event: events.FileWrite | events.DatasetWrite) -> None:
        name, rows = self._artifacts.pop(event.artifact_id, (event.name or event.artifact_id, 0))
        rows += len(event.rows) if isinstance(event, events.DatasetWrite) else 0
        if not event.complete:
            self._artifacts[event.artifact_id] = name, rows
            return
        what = f"{rows:,} rows" if isinstance(event, events.DatasetWrite) else "file"
        self._line(f"+ {name} ({what}, artifact {event.artifact_id})", "green")

    def _line(self, text: str, style: str = "") -> None:
        self._console.print(plain(text, style), soft_wrap=True)


def _bar(event: events.ToolProgress) -> Text:
    done = round(event.progress * _BAR)
    return plain(
        f"{'█' * done}{'░' * (_BAR - done)} {event.progress:4.0%} {_brief(event.message or '')}", "cyan"
    )


def _brief(text: str) -> str:
    line = " ".join(text.splitlines())
    return line if len(line) <= _BRIEF else f"{line[: _BRIEF - 1]}…"
