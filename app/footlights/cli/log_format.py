"""Log records as lines of text or JSON. A record can neither forge another nor leak a credential."""

import json
import logging
import re
import traceback
from datetime import UTC, datetime
from typing import Any

from footlights import logs
from footlights.adk.reading.credentials import missing_credentials

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_SECRETS = re.compile(
    r"(?<=[?&])((?:ticket|password|sslpassword|key|api_key|access_token)=)[^\s&'\"]+"
    r"|(://[^\s/:]{0,256}:)[^\s/]{1,1024}(?=@)"
)
_PLAIN = re.compile(r"[\w.:/@-]+", re.ASCII)


def inert(text: str) -> str:
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class _Formatter(logging.Formatter):
    def formatException(self, ei: Any) -> str:  # noqa: N802
        # A missing key is a newcomer's first error, and three long tracebacks would bury the advice.
        if ei[1] and missing_credentials(ei[1]):
            return "".join(traceback.format_exception_only(ei[1])).rstrip()
        return super().formatException(ei)

    def trace(self, record: logging.LogRecord) -> str:
        parts = [self.formatException(record.exc_info) if record.exc_info else None, record.stack_info]
        return _scrubbed("\n".join(filter(None, parts)))


class TextFormatter(_Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        pairs = "".join(f" {name}={_quoted(str(value))}" for name, value in _fields(record).items())
        # The fields come first, and further lines are indented, so that quoted text can pass for neither.
        line = f"{time} {record.levelname:7} {record.name}{pairs}: {_message(record)}\n{self.trace(record)}"
        return inert(line.rstrip()).replace("\n", "\n    ")


class JsonFormatter(_Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "pid": record.process,
            "message": _message(record),
        }
        if trace := self.trace(record):
            line["exception"] = trace
        return json.dumps(_fields(record) | line, default=str)


def _fields(record: logging.LogRecord) -> dict[str, object]:
    own = getattr(record, "fields", None) if record.name.startswith("footlights") else None
    return {**logs.current_ids(), **(own or {})}


def _message(record: logging.LogRecord) -> str:
    message = record.getMessage()
    if record.name == "uvicorn.access":  # A ticket's name can be spelt in many ways.
        message = re.sub(r"\?\S*", "", message)
    elif record.name.endswith("adk.utils._schema_utils") and isinstance(record.args, tuple) and record.args:
        # These quote a tool's arguments, after the parameter's name.
        message = str(record.msg) % (record.args[0], *["..."] * (len(record.args) - 1))
    return _scrubbed(message)


def _scrubbed(text: str) -> str:
    return _SECRETS.sub(r"\1\2***", text)


def _quoted(value: str) -> str:
    return value if _PLAIN.fullmatch(value) else json.dumps(value)
