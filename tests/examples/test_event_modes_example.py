from pathlib import Path

from footlights.folders.loading import load_folder

FOLDER = Path(__file__).parents[2] / "examples" / "event_modes"


def test_each_mode_sends_what_it_says(serve):
    pipeline = load_folder(FOLDER)["event_modes"]
    assert pipeline.warnings == []
    turn = serve(pipeline).agui("Why are there tides?")
    assert turn.messages == ["(Scripted) Tides come from the Moon's pull on the oceans."]
    steps = [frame["stepName"] for frame in turn.of("STEP_STARTED")]
    assert steps == ["needs_research", "researcher", "analyst", "writer"]
    assert "classifier" not in turn.raw
    assert "Notes" not in turn.raw
    panel = [frame for frame in turn.of("CUSTOM") if frame["name"].startswith("data-")]
    deltas = (frame["value"]["delta"] for frame in panel if frame["name"] == "data-agent-node-text-delta")
    assert "".join(deltas).startswith("The delay matches")
    assert {"data-start-node-begin", "data-condition-node-branch-selected"} <= {
        each["name"] for each in panel
    }
