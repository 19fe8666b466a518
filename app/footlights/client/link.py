"""Requests and streams that outlast a bad connection."""

import hashlib
import json
import random
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import httpx

from footlights.client.errors import (
    ClientError,
    DeliveryUnknownError,
    ProtocolError,
    ResponseError,
    UnreachableError,
    refusal,
)
from footlights.client.steps import Give, Read, Send, Sleep, Steps
from footlights.protocols.looopy.models import Event, parse_event

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_PASSING = (429, 502, 503, 504)
_STARTS_NOTHING = ("shutting_down", "too_many_tasks", "too_many_streams")
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


def path(*segments: str) -> str:
    # Dots too, or an id of ".." would be taken for a parent.
    return "/".join(quote(segment, safe="").replace(".", "%2E") for segment in segments)


@dataclass
class Cursor:
    """How far a stream has been read."""

    last_event_id: str | None = None


class Link:
    """Makes the client's requests, and tries them again where that is safe."""

    def __init__(self, http: httpx.Client | httpx.AsyncClient, reconnect_seconds: float) -> None:
        self._http = http
        self._reconnect_seconds = reconnect_seconds
        self._reached = False

    def ask(
        self, method: str, url: str, body: Any = None, *, starts_in: str | None = None, key: str | None = None
    ) -> Steps[Any]:
        """`starts_in` is the context in which this starts a task. Only with a `key` may that arrive twice."""
        headers = {"Accept": "application/json"} | ({"Idempotency-Key": key} if key else {})
        request = self._http.build_request(method, url, json=body, headers=headers)
        response = yield from self._send(Send(request), self.patience(), starts_in)
        try:
            return response.json()
        except ValueError:
            raise ProtocolError(
                f"{response.url.path} did not give JSON. Is that a Footlights server?"
            ) from None

    def events(
        self,
        url: str,
        query: Mapping[str, Any],
        cursor: Cursor,
        note: Callable[[Event], object],
        patience: "Patience",
    ) -> Steps[int | None]:
        """Give the events of one connection. Returns its status, or `None` if it broke."""
        resume = {"Last-Event-ID": cursor.last_event_id} if cursor.last_event_id else {}
        headers = {"Accept": "text/event-stream"} | resume
        request = self._http.build_request("GET", url, params=query or None, headers=headers)
        response = yield from self._send(Send(request, stream=True), patience)
        if response.status_code == 204:
            return 204
        if not response.headers.get("content-type", "").startswith("text/event-stream"):
            raise ProtocolError(f"{response.url.path} did not give an event stream.")
        frames = _Frames()
        try:
            while chunk := (yield Read()):
                for event_id, event in frames.feed(chunk):
                    patience.renew()
                    if event:
                        cursor.last_event_id = event_id or cursor.last_event_id
                        note(event)
                        yield Give(event)
        except httpx.RequestError:
            return None
        return response.status_code

    def download(self, url: str, query: Mapping[str, Any]) -> Steps[None]:
        """Give a body's bytes. After a drop, what was already given is read again and checked."""
        patience, size, given = self.patience(), 0, hashlib.sha256()
        request = self._http.build_request("GET", url, params=query or None)
        while True:
            yield from self._send(Send(request, stream=True), patience)
            skip, skipped = size, hashlib.sha256()
            try:
                while chunk := (yield Read()):
                    if skip:
                        old, chunk = chunk[:skip], chunk[skip:]
                        skip -= len(old)
                        skipped.update(old)
                        if not skip and skipped.digest() != given.digest():
                            raise _changed()
                    if chunk:
                        patience.renew()
                        size += len(chunk)
                        given.update(chunk)
                        yield Give(chunk)
            except httpx.RequestError as error:
                yield from patience.wait(self.unreachable(error))
            else:
                if skip:
                    raise _changed()
                return

    def patience(self) -> "Patience":
        return Patience(self._reconnect_seconds)

    def unreachable(self, cause: Exception | str) -> UnreachableError:
        url = self._http.base_url
        error = UnreachableError(
            f"Cannot reach {url.scheme}://{url.netloc.decode()}: {str(cause) or repr(cause)}. "
            "Check the URL, and that the server is running."
        )
        error.__cause__ = cause if isinstance(cause, Exception) else None
        return error

    def _send(self, send: Send, patience: "Patience", starts_in: str | None = None) -> Steps[httpx.Response]:
        # Set once an attempt may have started a task, which no later failure can rule out.
        doubt: DeliveryUnknownError | None = None
        while True:
            failure: ClientError
            try:
                response: httpx.Response = yield send
            except httpx.RequestError as error:
                failure, pause = self.unreachable(error), 0
                may_have_started = not isinstance(error, _NEVER_SENT)
                if not (self._reached or doubt or (starts_in and may_have_started)):
                    raise failure from error  # More likely a wrong URL than a restart.
            else:
                self._reached = True
                if response.is_success:
                    return response
                failure = refused = refusal(response)
                if refused.status not in _PASSING:
                    raise refused
                asked = response.headers.get("retry-after", "")
                may_have_started, pause = _may_have_started(refused), int(asked) if asked.isdecimal() else 0
            if starts_in and may_have_started:
                doubt = DeliveryUnknownError(starts_in)
                doubt.__cause__ = failure
                if "Idempotency-Key" not in send.request.headers:
                    raise doubt
            yield from patience.wait(doubt or failure, pause)


class Patience:
    """Exponential backoff, which gives up once nothing has worked for some seconds."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.renew()

    def renew(self) -> None:
        self._pause = _FIRST_PAUSE
        self._deadline: float | None = None

    def wait(self, otherwise: ClientError, at_least: float = 0) -> Steps[None]:
        now = time.monotonic()
        self._deadline = self._deadline or now + self._seconds
        if now + at_least >= self._deadline:
            raise otherwise
        # At random, so that the clients of a restarted server do not all come back together.
        pause = max(at_least, self._pause * random.uniform(0.5, 1))
        self._pause = min(self._pause * 2, _LONGEST_PAUSE)
        yield Sleep(min(pause, self._deadline - now))


def _may_have_started(refused: ResponseError) -> bool:
    """Whether a task may have started despite this error, as when a proxy or a commit timed out."""
    return refused.status in (502, 503, 504) and refused.code not in _STARTS_NOTHING


def _changed() -> ClientError:
    return ClientError("The artifact changed while it was being downloaded.")


class _Frames:
    """Server-sent events from bytes. A frame that is cut short is never given."""

    def __init__(self) -> None:
        self._rest = bytearray()
        self._id: str | None = None
        self._data: list[bytes] = []

    def feed(self, chunk: bytes) -> Iterator[tuple[str | None, Event | None]]:
        """Each frame's id and event. A ping has neither."""
        self._rest += chunk
        if b"\n" not in chunk:
            return
        *lines, self._rest = self._rest.split(b"\n")
        for line in lines:
            name, _, value = bytes(line).removesuffix(b"\r").partition(b":")
            if name == b"id":
                self._id = value.strip().decode(errors="replace")
            elif name == b"data":
                self._data.append(value)
            elif not line.strip():
                event_id, data, self._id, self._data = self._id, self._data, None, []
                yield event_id, _event(b"\n".join(data)) if data else None


def _event(data: bytes) -> Event:
    try:
        return parse_event(dict(json.loads(data)))
    except (ValueError, TypeError) as error:
        raise ProtocolError(f"The server sent a frame that is not a Looopy event: {data[:200]!r}") from error
