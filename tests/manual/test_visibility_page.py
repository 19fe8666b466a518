"""Serves each pipeline in docs/visibility.md, and compares what its user reads with the page's comment."""

import re
import tomllib

import pytest

from footlights import Pipeline
from tests.support.manual import ROOT, all_code

PAGE = ROOT / "docs/visibility.md"
BLOCKS = list(all_code(PAGE.read_text(encoding="utf-8")))
CLAIM = re.compile(r"^# The user reads(.*)", re.MULTILINE)
CLAIMING = [
    pytest.param(language, example, id=f"line {example.line}")
    for language, example in BLOCKS
    if CLAIM.search(example.code) or "root_agent =" in example.code
]


def root_at(line):
    """The latest pipeline at this line, made anew so that its models start their scripts again."""
    namespace = {"__name__": "__main__"}
    for language, example in BLOCKS:
        if language == "python" and example.line <= line:
            exec(compile("\n" * example.line + example.code, PAGE, "exec"), namespace)
    return namespace["root_agent"]


@pytest.mark.parametrize(("language", "example"), CLAIMING)
def test_the_user_reads_what_the_page_says(language, example, serve):
    [claim] = CLAIM.findall(example.code)
    quoted = re.findall(r'"(.*?)"', claim)
    settings = tomllib.loads(example.code) if language == "toml" else {}

    stream = serve(Pipeline(root_at(example.line), **settings)).say()

    failure = stream[-1]["metadata"]["code"] if stream[-1].data.get("status") == "failed" else None
    if "fails as" in claim:
        assert (stream.messages, [failure]) == ([], quoted)
    else:
        arrange = sorted if "in either order" in claim else list
        assert (arrange(stream.messages), failure) == (arrange(quoted), None)
