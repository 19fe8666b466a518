"""The README's two chats are those of a real run."""

import asyncio
import runpy

from google.adk.runners import InMemoryRunner

from tests.support.manual import ROOT

MESSAGE = "Invite us to a picnic."


def pipeline():
    return runpy.run_path(ROOT / "examples/refinement/agent.py")["root_agent"]


def test_the_chats_without_and_with_footlights_are_real(serve):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    [table] = [block for block in readme.split("\n\n") if block.startswith("| agent |")]
    rows = [[cell.strip(" *") for cell in row.split("|")[1:-1]] for row in table.splitlines()[2:]]

    events = asyncio.run(InMemoryRunner(node=pipeline()).run_debug(MESSAGE, quiet=True))
    said = [[event.author, part.text] for event in events if event.content for part in event.content.parts]

    assert said == [[agent, without] for agent, without, _ in rows]
    assert serve(pipeline()).say(MESSAGE).messages == [shown for *_, shown in rows if shown]
