"""What the protocols have in common."""

import json
import re
from datetime import UTC, datetime
from typing import Annotated, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel
from pydantic_core import to_json

from footlights.errors import RequestError
from footlights.events import Input, Json, ModelUsed, TaskFailed, Voice
from footlights.view.events import Shown

_EXPONENT = re.compile(r"e[-+]?[0-9]+(?![^,\]}])")


def _printable(value: str) -> str:
    if not value.isprintable():
        raise ValueError("an id cannot hold control characters")
    return value


Id: TypeAlias = Annotated[str, Field(min_length=1), AfterValidator(_printable)]


class Body(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True)


def invalid(detail: str) -> RequestError:
    return RequestError(422, "invalid_request", detail)


def compact(value: object) -> str:
    """As `json` writes it, so that no replay changes. pydantic is quicker, but spells exponents its way."""
    text = to_json(value).decode()
    if "0.0000" in text or _EXPONENT.search(text):
        return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return text


def iso_time(milliseconds: int) -> str:
    moment = datetime.fromtimestamp(milliseconds / 1000, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def error_details(failed: TaskFailed) -> Json:
    return {"code": failed.code, "retryable": failed.retryable, "errorId": failed.error_id}


def token_counts(used: ModelUsed) -> dict[str, int]:
    return {
        "inputTokens": used.input_tokens,
        "outputTokens": used.output_tokens,
        "totalTokens": used.total_tokens,
    }


def present(**fields: object) -> Json:
    return {key: value for key, value in fields.items() if value is not None}


def annotation(event: Shown) -> Json:
    """Under the `annotated` policy: which node a frame is from, and whether it is meant for the user."""
    voice: Voice | None = getattr(event, "voice", None)
    if voice is None or voice.policy != "annotated":
        return {}
    name = (voice.source or voice).name
    return {
        "node": name,
        "path": voice.path,
        "visibility": voice.visibility,
        "isUserFacing": voice.visibility == "user",
    }


def annotated(frame: Json, event: Shown) -> Json:
    if note := annotation(event):
        frame["metadata"] = frame.get("metadata", {}) | note
    return frame


def input_details(wanted: Input) -> Json:
    """What a user needs in order to answer, besides the prompt."""
    node = wanted.voice and wanted.voice.name
    return present(node=node, toolName=wanted.tool, args=wanted.args, interim=wanted.interim) | wanted.details
