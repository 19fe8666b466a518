"""A client's side of the pipeline in `main/`."""

from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from tests.support.wire import task_body, until

AGENTS = Path(__file__).with_name("main")
HALF, WHOLE = "One two three ", "One two three four."
NEVER_POLLS = {"poll_seconds": 3600, "lease_seconds": 4 * 3600}
"""Settings under which only a wake-up brings news of another replica."""


class Gate:
    """One conversation, whose answers stop halfway until it is opened."""

    def __init__(self, folder):
        self.context = uuid4().hex
        self._file = folder / self.context
        self.text = str(self._file)
        self.body = task_body(self.text, self.context)

    def open(self):
        self._file.touch()

    @property
    def steps(self):
        noted = self._file.with_suffix(".steps")
        return noted.read_text().split() if noted.exists() else []

    @contextmanager
    def halfway(self, client):
        """Start a task. Gives the frames so far, and those to come."""
        with client.live("POST", "tasks", json=self.body) as frames:
            yield read_half(frames), frames

    def say(self, client):
        self.open()
        return client.say(self.text, self.context)


def read_half(frames):
    seen = []
    while text(seen) != HALF:
        seen += until(frames, "content-delta")
    return seen


def task_path(frames):
    return f"tasks/{frames[0]['taskId']}"


def resume(client, seen):
    return client.live("GET", f"{task_path(seen)}/stream", headers={"Last-Event-ID": seen[-1].id})


def text(frames):
    """What the reader is left with. A message's last frame has it whole, or empty if it was taken back."""
    messages = {}
    for frame in frames:
        if frame.kind == "content-delta":
            messages[frame["messageId"]] = messages.get(frame["messageId"], "") + frame["delta"]
        elif frame.kind == "content-complete":
            messages[frame["messageId"]] = frame["content"]
    return "".join(messages.values())


def outcomes(frames):
    """How the first frame's task ended, with a failure's code in place of `failed`."""
    own = [frame.data for frame in frames if frame["taskId"] == frames[0]["taskId"]]
    return [
        end.get("metadata", {}).get("code") or end.get("status", "completed")
        for end in own
        if end["kind"] == "task-complete" or end.get("status") in ("failed", "canceled")
    ]


def assert_ended(client, frames, said, outcome):
    """The frames are the whole task, just as it is stored."""
    assert (text(frames), outcomes(frames)) == (said, [outcome])
    assert client.replay(f"{task_path(frames)}/stream") == frames
