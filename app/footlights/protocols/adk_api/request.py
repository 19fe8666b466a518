"""The bodies that ADK's API takes. Each field may be spelt in camelCase or snake_case, as there."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Any, Self

from pydantic import ConfigDict, RootModel, model_validator

from footlights.errors import RequestError
from footlights.events import Attachment, Json, PastCall, Recalled
from footlights.protocols.adk_api import pauses
from footlights.protocols.base import Body, Id, compact, invalid
from footlights.protocols.inbound import Prefixes, file_from_base64, file_from_url, user_message
from footlights.turns import Turn, new_id


class Blob(Body):
    data: str
    mime_type: str | None = None
    display_name: str | None = None


class FileData(Body):
    file_uri: str
    mime_type: str | None = None
    display_name: str | None = None


class FunctionCall(Body):
    id: Id | None = None
    name: Id
    args: Json | None = None


class FunctionResponse(Body):
    id: Id | None = None
    name: str | None = None
    response: Json | None = None


class Part(Body):
    """One part of a message. A kind that is not listed here is refused."""

    model_config = ConfigDict(extra="allow")

    text: str | None = None
    thought: bool | None = None
    thought_signature: str | None = None
    inline_data: Blob | None = None
    file_data: FileData | None = None
    function_call: FunctionCall | None = None
    function_response: FunctionResponse | None = None

    @model_validator(mode="after")
    def _is_understood(self) -> Self:
        if unknown := [name for name, value in (self.model_extra or {}).items() if value is not None]:
            raise ValueError(f"a part cannot have {unknown[0][:80]!r} on this server")
        return self

    def said(self, prefixes: Prefixes) -> Iterator[str | Attachment]:
        if self.text is not None and not self.thought:
            yield self.text
        if blob := self.inline_data:
            yield file_from_base64(blob.data, blob.mime_type, blob.display_name)
        if link := self.file_data:
            yield file_from_url(link.file_uri, link.mime_type, link.display_name, prefixes)


class Content(Body):
    role: str | None = None
    parts: list[Part] | None = None

    def said(self, prefixes: Prefixes) -> tuple[str | Attachment, ...]:
        return tuple(each for part in self.parts or () for each in part.said(prefixes))

    @property
    def calls(self) -> list[FunctionCall]:
        return [part.function_call for part in self.parts or () if part.function_call]

    @property
    def responses(self) -> list[FunctionResponse]:
        return [part.function_response for part in self.parts or () if part.function_response]


class RunAgentRequest(Body):
    """A new message, the answers to pauses, or neither and the id of an invocation to go on with."""

    app_name: str | None = None
    user_id: Id
    session_id: Id
    new_message: Content | None = None
    streaming: bool = False
    state_delta: Json | None = None
    function_call_event_id: str | None = None
    invocation_id: str | None = None
    custom_metadata: Json | None = None
    service_tier: str | None = None

    def turn(self, prefixes: Prefixes) -> Turn:
        content = self.new_message or Content()
        said, metadata = content.said(prefixes), self.custom_metadata or {}
        if content.calls or (said and content.responses):
            raise invalid("newMessage: send either text and files, or function responses.")
        if any(key.startswith(("__adk", "footlights")) for key in metadata):
            raise invalid("customMetadata: keys that begin with __adk or footlights are the server's.")
        if not all(each.id for each in content.responses):
            raise invalid("newMessage: a function response needs the id of its call.")
        if not (self.new_message or self.invocation_id):
            raise invalid("body: give a newMessage, or the invocationId to go on with.")
        answers = tuple(pauses.answer(each.id or "", each.name, each.response) for each in content.responses)
        return Turn(
            self.session_id,
            message=user_message(new_id(), said) if self.new_message and not answers else None,
            answers=answers,
            state_delta=self.state_delta or {},
            custom_metadata=metadata,
            id_is_ours=True,
        )


class PastEvent(Body):
    """An event with which a session begins."""

    id: Id | None = None
    invocation_id: str = ""
    author: str = ""
    content: Content | None = None
    actions: Json | None = None
    long_running_tool_ids: list[str] | None = None
    partial: bool | None = None

    @property
    def forgery(self) -> str | None:
        """What it has that only ADK may write."""
        content = self.content or Content()
        names = [*(each.name for each in content.calls), *(each.name for each in content.responses)]
        if self.long_running_tool_ids:
            return "long-running tool IDs"
        if any((self.actions or {}).values()):
            return "event actions"
        return "ADK protocol function calls" if pauses.REQUESTS.intersection(names) else None


class CreateSessionRequest(Body):
    session_id: Id | None = None
    state: Json | None = None
    events: list[PastEvent] | None = None
    options: Json | None = None

    @model_validator(mode="before")
    @classmethod
    def _may_be_null(cls, value: Any) -> Any:
        return {} if value is None else value

    def history(self, prefixes: Prefixes) -> list[Recalled]:
        if self.options:
            raise invalid("options: this server passes no options to the session service.")
        found: list[Recalled] = []
        waiting = _OpenCalls()
        for index, event in enumerate(self.events or ()):
            if what := event.forgery:
                detail = f"Session initialization event {index} cannot include {what}."
                raise RequestError(400, "invalid_event", detail)
            if event.content and not event.partial:
                found += _recalled(event, event.content, waiting, prefixes)
        if len({each.id for each in found}) < len(found):
            raise invalid("events: two events have the same id.")
        return found


class _OpenCalls:
    """The calls of a history that have had no result. A result names its call by id, or else by tool."""

    def __init__(self) -> None:
        self._ids: set[str] = set()
        self._answered: set[str] = set()
        self._by_tool: defaultdict[str | None, deque[str]] = defaultdict(deque)

    def add(self, calls: Iterable[PastCall]) -> None:
        for call in calls:
            self._ids.add(call.id)
            self._by_tool[call.name].append(call.id)

    def take(self, result: FunctionResponse) -> str:
        oldest = self._by_tool[result.name]
        while oldest and oldest[0] in self._answered:
            oldest.popleft()
        call_id = result.id or (oldest[0] if oldest else "")
        if call_id not in self._ids or call_id in self._answered:
            raise invalid("events: a function response must follow its call.")
        self._answered.add(call_id)
        return call_id


def _recalled(event: PastEvent, content: Content, waiting: _OpenCalls, prefixes: Prefixes) -> list[Recalled]:
    about: Json = {"author": event.author, "invocation_id": event.invocation_id}
    said = content.said(prefixes)
    calls = tuple(PastCall(each.id or new_id(), each.name, each.args or {}) for each in content.calls)
    found: list[Recalled] = []
    for result in content.responses:
        call_id = waiting.take(result)
        message_id = new_id() if found or said or calls else event.id or new_id()
        found.append(Recalled(message_id, "tool", (compact(result.response or {}),), (), call_id, **about))
    waiting.add(calls)
    if said or calls:
        is_user = not calls and (event.author or content.role) == "user"
        found.append(Recalled(event.id or new_id(), "user" if is_user else "assistant", said, calls, **about))
    return found


class InitialState(RootModel[Json | None]):
    """The state with which a session begins."""


class UpdateSessionRequest(Body):
    state_delta: Json


class RewindSessionRequest(Body):
    rewind_before_invocation_id: str


class UpdateMemoryRequest(Body):
    session_id: Id


class SaveArtifactRequest(Body):
    filename: Id
    artifact: Part
    custom_metadata: Json | None = None

    def content(self, prefixes: Prefixes) -> str | Attachment:
        said = list(self.artifact.said(prefixes))
        if len(said) != 1:
            raise RequestError(
                400, "invalid_artifact", "An artifact has one of text, inlineData and fileData."
            )
        return said[0]
