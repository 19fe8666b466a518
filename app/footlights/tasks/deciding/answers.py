"""Checks an answer before ADK sees it, because ADK cannot take a second one after a bad one."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qs, urlsplit

from jsonschema import Draft202012Validator, SchemaError
from jsonschema.exceptions import best_match
from jsonschema.validators import validator_for
from pydantic import FiniteFloat, TypeAdapter, ValidationError
from referencing import Registry
from referencing.exceptions import Unresolvable

from footlights.errors import RequestError
from footlights.events import Input
from footlights.text import keyword
from footlights.turns import Answer

_VERDICTS = dict.fromkeys(("yes", "y", "true", "approve", "approved"), True) | dict.fromkeys(
    ("no", "n", "false", "deny", "denied", "reject", "rejected"), False
)
_SCALARS: dict[str, TypeAdapter[Any]] = {
    "integer": TypeAdapter(int),
    "number": TypeAdapter(FiniteFloat),
    "boolean": TypeAdapter(bool),
}


@dataclass(frozen=True)
class Resolution:
    """An answer that fits its input. `value` is the answer in the form that ADK is given."""

    input: Input
    answer: Answer
    value: Any
    declined: bool = False

    @property
    def ends_task(self) -> bool:
        return self.declined and self.input.is_needed


def resolve(wanted: Input, answer: Answer) -> Resolution:
    """Raises `RequestError` if the answer does not fit."""
    if wanted.kind == "approval":
        verdict = {"approved": False} if answer.cancelled else _verdict(answer.value)
        return Resolution(wanted, answer, verdict, not verdict["approved"])
    if answer.cancelled or answer.error:
        failed = {"error": answer.error or "The user cancelled this."}
        result = _parsed(answer.value) if answer.error else None
        partial = {} if result in (None, "", answer.error) else {"result": result}
        return Resolution(wanted, answer, failed | partial, True)
    if wanted.kind == "question":
        return Resolution(wanted, answer, _fitted(answer.value, wanted.schema))
    if wanted.kind == "sign_in":
        return _credential(wanted, answer)
    return Resolution(wanted, answer, _parsed(answer.value))


def _refuse(why: str) -> RequestError:
    return RequestError(422, "invalid_answer", f"{why} The request is still open.")


def _parsed(value: Any) -> Any:
    """Clients that pass an answer through a tool's message turn it into JSON text."""
    with suppress(TypeError, ValueError, RecursionError):
        parsed = json.loads(value)
        json.dumps(parsed, allow_nan=False, ensure_ascii=False).encode()
        return parsed
    return value


def _verdict(value: Any) -> dict[str, Any]:
    value = _parsed(value)
    fields = value if isinstance(value, dict) else {"approved": value}
    if fields.keys() == {"response"} and isinstance(inner := _parsed(fields["response"]), dict):
        fields = inner  # ADK's own web page wraps its answer so.
    # To ADK, a payload alone is an answer that does not confirm.
    said = fields.get("approved", fields.get("confirmed", False if "payload" in fields else None))
    approved = _VERDICTS.get(keyword(said)) if isinstance(said, str) else said
    if not isinstance(approved, bool):
        raise _refuse('An approval takes {"approved": true} or {"approved": false}.')
    return {"approved": approved} | {key: fields[key] for key in ("payload", "reason") if key in fields}


def _fitted(value: Any, schema: dict[str, Any] | None) -> Any:
    try:
        # An empty registry, so that no reference in a schema is ever fetched.
        validator = validator_for(schema or {}, Draft202012Validator)(schema or {}, registry=Registry())
        validator.check_schema(schema or {})
        for candidate in _readings(value, schema or {}):
            if validator.is_valid(candidate):
                return candidate
        fault = best_match(validator.iter_errors(value))
    except (SchemaError, Unresolvable):
        return value  # A model wrote the schema badly, and the user should not be stuck for that.
    raise _refuse(f"The answer does not fit the schema at {fault.json_path}: {fault.message[:200]}.")


def _readings(value: Any, schema: dict[str, Any]) -> Iterator[Any]:
    """The answer as it is, and then as ADK would also read it."""
    yield value
    yield (value := _parsed(value))
    if isinstance(value, dict) and value.keys() == {"result"}:
        yield (value := value["result"])
    yield _coerced(value, schema)


def _coerced(value: Any, schema: Any) -> Any:
    """A form sends numbers and booleans as text."""
    match value, schema:
        case dict(), {"properties": dict(fields)}:
            return {key: _coerced(each, fields.get(key)) for key, each in value.items()}
        case _, {"type": str(kind)} if kind in _SCALARS:
            with suppress(ValidationError):
                return _SCALARS[kind].validate_python(value.strip() if isinstance(value, str) else value)
    return value


def _credential(wanted: Input, answer: Answer) -> Resolution:
    value = answer.value
    if wanted.details["authType"] == "password":
        if not (
            isinstance(value, dict)
            and all(isinstance(value.get(key), str) for key in ("username", "password"))
        ):
            raise _refuse('This sign-in takes {"username": ..., "password": ...}.')
        return Resolution(wanted, answer, {key: value[key] for key in ("username", "password")})
    if isinstance(value, dict):
        value = next(filter(None, map(value.get, ("authResponseUri", "url", "apiKey", "token"))), None)
    if not isinstance(value, str) or not value.strip():
        raise _refuse("A sign-in takes the URL that the provider sent the browser back to, or the key.")
    if "authUrl" not in wanted.details:
        return Resolution(wanted, answer, value.strip())
    query = _query(value.strip())
    if query.get("state") != _query(wanted.details["authUrl"]).get("state") or not query.keys() & {
        "code",
        "error",
    }:
        raise _refuse("That URL does not have this sign-in's `state` and a `code`.")
    return Resolution(wanted, answer, value.strip(), "code" not in query)


def _query(url: str) -> dict[str, list[str]]:
    try:
        return parse_qs(urlsplit(url).query)
    except ValueError:
        return {}
