"""A client's side of the wire: frames, and the requests that tests make most."""

import json
from contextlib import contextmanager
from dataclasses import dataclass
from uuid import uuid4

import httpx

_TLS = httpx.create_ssl_context(trust_env=False)
"""Each client would otherwise read all the certificates again."""


@dataclass(frozen=True)
class Frame:
    id: str | None
    event: str | None
    data: dict

    @property
    def kind(self):
        return self.data.get("kind") or self.data.get("type")

    def __getitem__(self, key):
        return self.data[key]


def _not_json(word):
    raise AssertionError(f"{word} is not JSON")


def read_frames(lines):
    fields = {}
    for line in lines:
        if line and not line.startswith(":"):
            name, _, value = line.partition(": ")
            fields[name] = value
        elif not line and fields:
            data = json.loads(fields["data"], parse_constant=_not_json)
            yield Frame(fields.get("id"), fields.get("event"), data)
            fields = {}


class Stream(list):
    """The frames of a finished response. `raw` is every byte of it."""

    def __init__(self, response):
        assert response.status_code == 200, response.text
        self.response = response
        self.raw = response.text
        super().__init__(read_frames(self.raw.split("\n")))

    def of(self, *kinds):
        return [frame for frame in self if frame.kind in kinds]

    @property
    def kinds(self):
        return [frame.kind for frame in self]

    @property
    def messages(self):
        """The text of each message, put together from its deltas."""
        texts = {}
        for frame in self.of("content-delta", "TEXT_MESSAGE_CONTENT"):
            texts[frame["messageId"]] = texts.get(frame["messageId"], "") + frame["delta"]
        return list(texts.values())


def task_body(text, context=None):
    return {"message": {"role": "user", "content": text}} | ({"contextId": context} if context else {})


def user_message(text, message_id=None):
    return {"id": message_id or uuid4().hex, "role": "user", "content": text}


def run_body(text=None, thread=None, **fields):
    body = {"threadId": thread or uuid4().hex, "runId": uuid4().hex, "protocolVersion": "1.0"}
    return body | {"messages": [user_message(text)] if text else []} | fields


class Client(httpx.Client):
    """Talks to one pipeline. Relative URLs are under `/pipelines/{name}/`."""

    def __init__(self, origin, pipeline="main", **options):
        base_url = f"{origin}/pipelines/{pipeline}/"
        super().__init__(base_url=base_url, timeout=30, trust_env=False, verify=_TLS, **options)
        self.origin = origin

    def say(self, text="Hi", context=None, **options):
        """One Looopy turn."""
        return Stream(self.post("tasks", json=task_body(text, context), **options))

    def agui(self, text="Hi", thread=None, params=None, **fields):
        """One AG-UI run."""
        return Stream(self.post("agui", json=run_body(text, thread, **fields), params=params))

    def replay(self, path, after=None, **options):
        return Stream(self.get(path, headers={"Last-Event-ID": after} if after else {}, **options))

    @contextmanager
    def live(self, method, path, **options):
        """Frames as they arrive. Leaving the block drops the connection."""
        with self.stream(method, path, **options) as response:
            assert response.status_code == 200, response.read()
            yield read_frames(response.iter_lines())


def until(frames, kind):
    """Read up to and including the first frame of a kind."""
    seen = []
    for frame in frames:
        seen.append(frame)
        if frame.kind == kind:
            return seen
    raise AssertionError(f"no {kind} among {[frame.kind for frame in seen]}")
