"""The soak's counters notice what they are there to count."""

from dataclasses import replace

import pytest

from bench.soak import ANSWER, audit, without_outcome
from tests.support.agents import agent
from tests.tasks.cluster.main.agent import root_agent


@pytest.fixture
def database_url(postgres_url):
    return postgres_url


def test_lost_repeated_changed_and_misplaced_frames_are_counted(serve):
    frames = list(serve(agent("talker", ANSWER, delay=0.02)).say())
    gap, wrong = frames[:5] + frames[7:], {"tasks with a wrong stream": 1}
    changed = [*frames[:5], replace(frames[5], data=frames[6].data), *frames[6:]]
    assert +audit(frames, frames) == {}
    assert +audit(gap, frames) == +audit(frames, gap) == {"frames lost": 2} | wrong
    assert +audit(changed, frames) == {"frames lost": 2} | wrong
    assert +audit(frames[:8] + frames[5:], frames) == {"frames repeated": 3} | wrong
    assert +audit([frames[0], frames[2], frames[1], *frames[3:]], frames) == wrong
    assert +audit(gap, gap) == +audit(frames[:-1], frames[:-1]) == wrong


def test_a_task_is_counted_until_it_has_an_outcome(serve, database_url, gate):
    with gate.halfway(serve(root_agent)) as (_, frames):
        assert without_outcome(database_url) == 1
        gate.open()
        list(frames)
    assert without_outcome(database_url) == 0
