"""What the user of each visibility example reads."""

from pathlib import Path

import pytest

from footlights import Gateway, Settings
from footlights.folders.loading import load_folder
from tests.support.servers import running
from tests.support.wire import Client

EXAMPLES = Path(__file__).parents[2] / "examples"
CASES = [
    ("routing", "I want to fly to London.", ["Which dates suit you?"], ["booking"]),
    ("routing", "What about luggage?", ["One cabin bag is free."], ["dates"]),
    ("refinement", "A picnic.", ["Join our picnic at noon."], ["Come to", "Say when", "APPROVED"]),
    (
        "shown_steps",
        "Train or plane?",
        ["This turns on time and price.", "The train is slower but cheaper.", "Take the train."],
        [],
    ),
    ("summaries", "How was the quarter?", ["Sales rose all quarter."], ["good month", "bicycles"]),
    (
        "open_review",
        "Write a notice.",
        ["We are shut on Monday.", "Say when we open again.", "We are shut on Monday, and back on Tuesday."],
        [],
    ),
    ("single_agent", "When are you open?", ["We are open from 9 to 5."], []),
]


@pytest.fixture(scope="module")
def pipelines():
    return load_folder(EXAMPLES)


@pytest.fixture(scope="module")
def origin(pipelines, tmp_path_factory):
    settings = Settings(database_url=f"sqlite:///{tmp_path_factory.mktemp('examples')}/log.db")
    with running(Gateway(pipelines, settings=settings)) as origin:
        yield origin


def test_none_has_a_warning(pipelines):
    assert {name: each.warnings for name, each in pipelines.items() if each.warnings} == {}


@pytest.mark.parametrize(("name", "question", "messages", "hidden"), CASES, ids=[case[0] for case in CASES])
def test_what_the_user_reads(origin, name, question, messages, hidden):
    with Client(origin, name) as client:
        first = client.say(question)
        second = client.say(question, first[0]["contextId"])

    for stream in (first, second):
        assert stream.messages == [f"{message} (scripted)" for message in messages]
        assert [text for text in hidden if text in stream.raw] == []
        assert stream[-1].kind == "task-complete"
