"""What the command prints and logs. Names and messages come from elsewhere, so they are kept inert."""

import logging
import re
import sys
import traceback
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from rich.console import Console
from rich.text import Text

from footlights.adk.credentials import missing_credentials

Line: TypeAlias = Sequence[str | tuple[str, str]]

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def say(*parts: str | tuple[str, str], stderr: bool = False) -> None:
    """Print one line. A part is plain text, or text and a style."""
    say_all([parts], stderr=stderr)


def say_all(lines: Iterable[Line], *, stderr: bool = False) -> None:
    console = Console(stderr=stderr, soft_wrap=True)
    for parts in lines:
        pairs = [(part, "") if isinstance(part, str) else part for part in parts]
        console.print(Text.assemble(*((_inert(text), style) for text, style in pairs)))


def complain(error: Exception) -> None:
    say(("Error: ", "bold red"), str(error), stderr=True)


def set_up_logging() -> None:
    """Process-wide, which is why the command does it and the library does not."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter("%(asctime)s %(levelname)-7s %(name)s: %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("footlights").setLevel(logging.INFO)
    logging.captureWarnings(True)
    if not sys.warnoptions:  # PYTHONWARNINGS brings them back.
        warnings.filterwarnings("ignore", category=DeprecationWarning)
        warnings.filterwarnings("ignore", r".*\[(EXPERIMENTAL|WIP)\]")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # Further lines are indented, so that quoted text cannot pass for a record of its own.
        return _inert(super().format(record)).replace("\n", "\n    ")

    def formatException(self, ei: Any) -> str:  # noqa: N802
        # A missing key is a newcomer's first error, and three long tracebacks would bury the advice.
        if ei[1] and missing_credentials(ei[1]):
            return "".join(traceback.format_exception_only(ei[1])).rstrip()
        return super().formatException(ei)


def _inert(text: str) -> str:
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
