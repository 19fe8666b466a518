"""Random nested pipelines send what the oracle expects, and nothing else.

`VISIBILITY_SEEDS=2000 pytest tests/topology/inference/test_random_pipelines.py` searches further.
"""

import os
from contextlib import suppress
from itertools import combinations, cycle

import pytest

import footlights
from tests.support.servers import running
from tests.support.wire import Client

from . import shapes
from .audit import PROTOCOLS, faults
from .builder import Built
from .generator import generate
from .oracle import Expected, UnsettledError
from .shapes import Agent, Flow, Function, Helper, Node, Sequence, walk


def settled(seeds):
    for seed in seeds:
        with suppress(UnsettledError):
            shape = generate(seed)
            yield seed, (shape, Expected(shape))


CASES = dict(settled(range(int(os.environ.get("VISIBILITY_SEEDS", "80")))))
RUNS = [
    (seed, protocol)
    for seed, pair in zip(CASES, cycle(combinations(PROTOCOLS, 2)), strict=False)
    for protocol in pair
]
"""Each case runs on two protocols, in rotation."""


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    """One gateway, with a fresh build of its case for each run."""
    builds, pipelines = {}, {}
    for seed, protocol in RUNS:
        builds[seed, protocol] = built = Built(CASES[seed][0])
        pipelines[f"{protocol}_{seed}"] = built.pipeline
    settings = footlights.Settings(database_url=f"sqlite:///{tmp_path_factory.mktemp('stage')}/log.db")
    with running(footlights.Gateway(pipelines, settings=settings)) as origin, Client(origin) as client:
        yield client, builds


@pytest.mark.parametrize(("seed", "protocol"), RUNS)
def test_the_user_gets_each_answer_once_and_nothing_hidden(stage, seed, protocol):
    client, builds = stage
    shape, expected = CASES[seed]
    client.base_url = f"{client.origin}/pipelines/{protocol}_{seed}/"

    turn = PROTOCOLS[protocol](client)

    assert builds[seed, protocol].made == expected.made, f"this did not run as planned: {shape}"
    assert faults(turn, expected) == {}, shape


def test_the_cases_hold_every_construct():
    found = [part for shape, _ in CASES.values() for part in walk(shape)]
    kinds = {kind for kind in vars(shapes).values() if isinstance(kind, type)}

    assert {type(part) for part in found} == kinds - {shapes.Shape, shapes.Node, shapes.Group, shapes.Phrase}
    assert {part.mark for part in found if isinstance(part, Node)} == {None, *shapes.MARKS, *shapes.MODES}
    assert {part.policy for part in found if isinstance(part, Node)} == {None, *shapes.POLICIES}
    assert len({part.kind for part in found if isinstance(part, shapes.Aside)}) == 3
    assert any(part.fails for part in found if isinstance(part, Agent))
    assert any(len(set(part.steps)) < len(part.steps) for part in found if isinstance(part, shapes.Then))
    assert len({part.how for part in found if isinstance(part, Helper)}) == 4
    assert len({part.returns for part in found if isinstance(part, Function)}) == 4
    assert any(part.transfer for part in found if isinstance(part, Agent))


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("group", [Sequence, Flow])
class TestTheAuditCanFail:
    def audit(self, serve, group, protocol, wrong_marks, mark=None):
        steps = Agent(name="drafter", id=2, works=True, mark=mark), Agent(name="editor", id=3)
        shape = group(name="root", id=1, steps=steps)
        client = serve(footlights.Pipeline(Built(shape).root, nodes=wrong_marks))
        return faults(PROTOCOLS[protocol](client), Expected(shape))

    def test_it_finds_each_kind_of_leak(self, serve, group, protocol):
        found = self.audit(serve, group, protocol, {"drafter": "show"})

        assert set(map(shapes.kind_of, found["leaked"])) >= {"aside", "args", "result", "thought", "text"}

    def test_it_finds_transient_words_in_the_chat(self, serve, group, protocol):
        found = self.audit(serve, group, protocol, {"drafter": "full"}, mark="transient_events")

        assert "zq2_text_1z" in found["not transient"]

    def test_it_finds_a_silent_step(self, serve, group, protocol):
        assert self.audit(serve, group, protocol, {}, mark="silent") == {"silent steps": ["drafter"]}

    def test_it_finds_a_lost_answer(self, serve, group, protocol):
        found = self.audit(serve, group, protocol, {"editor": "hide"})

        assert "zq3_text_1z" in found["missing"]
        assert "messages" in found
