import io

from rich.console import Console

from footlights import Pipeline
from footlights.cli.chat.transcript import Transcript
from footlights.client import events
from tests.support.agents import agent, sequence


def test_the_innermost_step_is_shown_by_its_label_which_stays_text(serve):
    root = sequence(sequence(agent("scout"), name="group"), agent("final_writer"))
    stream = serve(Pipeline(root, nodes={"scout": {"label": "[red]Reading\x1b[2J"}})).say()
    console = Console(file=io.StringIO())
    transcript, spinners = Transcript(console), []
    for frame in stream:
        transcript.add(events.parse_event(frame.data))
        with console.capture() as capture:
            console.print(transcript)
        spinners.append(capture.get().splitlines()[-1][2:].strip())

    scout, _, writer = console.file.getvalue().splitlines()
    assert (scout.startswith("✓ [red]Reading"), scout.isprintable(), writer) == (True, True, "✓ Final writer")
    assert set(spinners) == {"working", "Group", scout.removeprefix("✓ "), "Final writer"}
