"""Finds the examples in the manual's pages."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

_CURL = re.compile(r"(?<![\w-])curl\s")
_COMMENT = re.compile(r"(^|\s)#.*", re.MULTILINE)
_ASSIGNMENT = re.compile(r"""\s*(export )?\w+=(\$\(.*\)|"[^"]*"|'[^']*'|\S*)\s*""", re.DOTALL)


@dataclass(frozen=True)
class Example:
    line: int
    code: str


def python_blocks(text):
    return [example for language, example in all_code(text) if language.startswith("py")]


def curl_scripts(text):
    """Each block's curl commands, with the variables that it sets. Installing and serving are left out."""
    return [
        Example(example.line, "".join(filter(_is_needed, _commands(example.code))))
        for language, example in all_code(text)
        if not language.startswith("py") and _calls_curl(example.code)
    ]


def all_code(text):
    """All code with its language, be it fenced, indented or within a sentence."""
    for token in MarkdownIt().parse(text):
        if token.type in ("fence", "code_block"):
            yield token.info.strip().lower(), Example(token.map[0] + 1, token.content)
        for span in token.children or []:
            if span.type == "code_inline" and "/" in span.content:  # With no URL, `curl -N` is only a name.
                yield "", Example(token.map[0] + 1, span.content)


def _commands(script):
    command = ""
    for line in script.splitlines():
        command += line.removeprefix("$ ") + "\n"
        if not line.endswith("\\") and _parses(command):
            yield command
            command = ""
    yield command  # What never parsed is run too, so that it fails.


def _parses(command):
    return not subprocess.run(["bash", "-n"], input=command.encode(), capture_output=True).stderr


def _calls_curl(code):
    return bool(_CURL.search(_COMMENT.sub("", code)))


def _is_needed(command):
    return _calls_curl(command) or _ASSIGNMENT.fullmatch(_COMMENT.sub("", command))
