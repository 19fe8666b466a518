"""What the command prints and logs. Text from elsewhere is never allowed to control the terminal."""

import logging
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from rich.console import Console
from rich.text import Text

from footlights.cli.log_format import JsonFormatter, TextFormatter, inert

Line: TypeAlias = Sequence[str | tuple[str, str]]

_handler = logging.StreamHandler()


def say(*parts: str | tuple[str, str], stderr: bool = False) -> None:
    """Print one line. A part is plain text, or text and a style."""
    say_all([parts], stderr=stderr)


def say_all(lines: Iterable[Line], *, stderr: bool = False) -> None:
    console = Console(stderr=stderr, soft_wrap=True)
    for parts in lines:
        pairs = [(part, "") if isinstance(part, str) else part for part in parts]
        console.print(Text.assemble(*((inert(text), style) for text, style in pairs)))


def complain(error: Exception) -> None:
    say(("Error: ", "bold red"), str(error), stderr=True)


def set_up_logging(style: str | None = "text", level: str = "info") -> None:
    """Process-wide, which is why the command does it and the library does not. A second call wins."""
    is_text = style == "text" if style else sys.stderr.isatty()
    _handler.setFormatter(TextFormatter() if is_text else JsonFormatter())
    wanted = logging.getLevelNamesMapping()[level.upper()]
    # Below warnings, libraries log prompts, URLs and queries.
    logging.basicConfig(handlers=[_handler])
    logging.getLogger().setLevel(max(wanted, logging.WARNING))
    logging.getLogger("footlights").setLevel(wanted)
    for name in ("google_adk", "uvicorn.access"):
        logging.getLogger(name).setLevel(logging.DEBUG if level == "debug" else logging.NOTSET)
    logging.captureWarnings(True)
    if not sys.warnoptions:  # PYTHONWARNINGS brings them back.
        warnings.filterwarnings("ignore", category=DeprecationWarning)
        warnings.filterwarnings("ignore", r".*\[(EXPERIMENTAL|WIP)\]")
