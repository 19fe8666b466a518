"""What the user said, and what a pause asks, as A2A messages."""

from collections.abc import Sequence

from footlights.events import Attachment, Input, Json, UserMessage
from footlights.protocols.a2a.request import RUN_PREFIX
from footlights.protocols.base import input_details, iso_time, present


def client_id(run_id: str, otherwise: str) -> str:
    """The id that the client gave the message which began a run, if it came by A2A."""
    return run_id.removeprefix(RUN_PREFIX) if run_id.startswith(RUN_PREFIX) else otherwise


def said(message: UserMessage) -> list[Json]:
    return [{"text": part} if isinstance(part, str) else _file(part) for part in message.parts]


def asked(inputs: Sequence[Input]) -> list[Json]:
    """The first prompt as text, since a plain reply answers only that one. Then all of them as data."""
    first = inputs[0]
    text = "\n".join(filter(None, (first.prompt, first.details.get("authUrl"))))
    return [{"text": text}, {"data": {"inputs": [_described(each) for each in inputs]}}]


def _file(file: Attachment) -> Json:
    return present(raw=file.data, url=file.url, filename=file.name, mediaType=file.mime_type)


def _described(wanted: Input) -> Json:
    return input_details(wanted) | present(
        inputId=wanted.id,
        type=wanted.kind,
        prompt=wanted.prompt,
        schema=wanted.schema,
        toolCallId=wanted.call_id,
        expiresAt=iso_time(wanted.expires_at) if wanted.expires_at else None,
    )
