"""A small run of the soak, and that each of its checks notices what it is there to count."""

import re
from collections import Counter
from dataclasses import replace

import httpx
import pytest

from bench.soak import audit, record
from bench.soak.__main__ import main, report
from bench.soak.clients import Clients, Order
from bench.soak.cluster import Fault
from bench.soak.record import Attempt
from bench.soak.script import CODE, answer
from tests.support.agents import agent
from tests.support.wire import Frame

ANSWER = answer("order-1", CODE["agent"])
KILL = Fault("kill", pid=1, at=10)
PAID, SEARCHED = Attempt("pay", 1, due=1, began=2, ended=3), Attempt("search", 1, began=2, ended=3)


@pytest.fixture
def database_url(postgres_url):
    return postgres_url


def order(frames, replay=None):
    return Order("order-1", "agent", "context", list(frames), replay=list(replay or frames))


def frame_faults(frames, replay=None):
    return +audit.check_frames(order(frames, replay))


def step_counts(outcome, *attempts, fault=KILL):
    failure = {"kind": "task-status", "status": "failed", "metadata": {"code": outcome}}
    end = Frame(
        "1", None, {"taskId": "t"} | ({"kind": "task-complete"} if outcome == "completed" else failure)
    )
    return audit.check_steps(order([end]), attempts, [fault], margin=1)


@pytest.mark.usefixtures("own_postgres", "own_redis")  # For their check that the programs are there.
def test_tasks_come_through_a_kill(capsys):
    patient = ["--margin", "60", "--lease", "3"]
    assert main(["--tasks", "10", "--rounds", "kill", *patient]) == 0
    counts = dict(re.findall(r"(?m)^(\D+?) +(\d+)$", printed := capsys.readouterr().out))
    assert counts["tasks"] == "10"
    assert int(counts["tasks completed after a move"]) >= 1
    assert "From a kill to the next frame" in printed


def test_lost_repeated_changed_and_misplaced_frames_are_counted(serve):
    frames = list(serve(agent("clerk", ANSWER, delay=0.05)).say())
    unlike = {"streams unlike their replay": 1}
    gap, changed = [frames[0], *frames[2:]], [frames[0], replace(frames[1], data=frames[0].data), *frames[2:]]
    assert frame_faults(frames) == {}
    assert frame_faults(gap, frames) == frame_faults(frames, gap) == {"frames lost": 1} | unlike
    assert frame_faults(changed, frames) == {"frames lost": 2} | unlike
    assert frame_faults(frames[:2] + frames, frames) == {"frames repeated": 2} | unlike
    assert frame_faults([frames[1], frames[0], *frames[2:]], frames) == unlike


def test_an_outcome_or_an_answer_that_is_not_there_once_is_counted(serve):
    frames = list(serve(agent("clerk", ANSWER)).say())
    *body, end = frames
    half = Frame("a", None, {"kind": "content-delta", "taskId": "t", "messageId": "m", "delta": "For "})
    taken_back = {"kind": "content-complete", "content": "", "metadata": {"replaced": True}}
    assert frame_faults(body) == frame_faults([]) == {"tasks without one outcome": 1}
    assert frame_faults([*frames, replace(end, id="b")]) == {"tasks without one outcome": 1}
    assert frame_faults([*body, half, end]) == {"wrong answers": 1}
    assert frame_faults([*body, half, Frame("b", None, half.data | taken_back), end]) == {}
    assert frame_faults([frames[0], end]) == {"wrong answers": 1}
    assert frame_faults([*body, replace(end, data=end.data | {"content": ANSWER * 2})]) == {
        "wrong answers": 1
    }


@pytest.mark.parametrize(
    ("outcome", "attempt", "fault", "verdict"),
    [
        ("worker_lost", Attempt("pay", 1, 8, 9), KILL, "inside a tool"),
        ("worker_lost", Attempt("pay", 1, 8, 9, 11), replace(KILL, kind="cut"), "inside a tool"),
        ("worker_lost", Attempt("pay", 1, 9), KILL, "at a tool's edge"),
        ("worker_lost", Attempt("pay", 1, 8, 9, 9.5), KILL, "at a tool's edge"),
        ("worker_lost", PAID, KILL, "without cause"),
        ("worker_lost", Attempt("pay", 1, 11), replace(KILL, kind="cut"), "without cause"),
        ("worker_lost", Attempt("pay", 2, 8, 9), KILL, "without cause"),
        ("worker_lost", Attempt("search", 1, None, 9), KILL, "without cause"),
        ("worker_lost", Attempt("pay", 1, 8, 9), replace(KILL, kind="blink"), "without cause"),
        ("worker_lost", Attempt("pay", 1, 8, 9), replace(KILL, kind="deploy"), "without cause"),
        ("pipeline_error", Attempt("pay", 1, 8, 9), KILL, "without cause"),
    ],
)
def test_a_task_may_fail_only_if_it_was_lost_in_code_that_is_not_repeatable(outcome, attempt, fault, verdict):
    assert step_counts(outcome, attempt, fault=fault)[f"tasks failed {verdict}"] == 1


def test_steps_that_ran_twice_or_never_are_counted():
    def faults(*attempts, **options):
        counts = step_counts("completed", *attempts, **options)
        return {name for name in audit.CHECKS if counts[name]}

    cut_pay, cut_search = (replace(each, ended=None) for each in (PAID, SEARCHED))
    pay, search = (replace(each, pid=2, began=20, ended=21) for each in (PAID, SEARCHED))
    assert faults(PAID, SEARCHED) == faults(PAID, cut_search, search) == set()
    assert faults(SEARCHED) == {"side effects missing"}
    assert faults(PAID, SEARCHED, pay) == faults(cut_pay, SEARCHED, pay) == {"side effects repeated"}
    assert faults(PAID, SEARCHED, search) == {"finished steps repeated"}
    assert faults(PAID, cut_search, search, fault=replace(KILL, kind="blink")) == {"finished steps repeated"}


def test_the_record_keeps_each_attempt_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for what in ("due", "began", "ended", "began", "began"):
        record.note("order-1", "pay", what)
    marks = [
        (bool(each.due), bool(each.began), bool(each.ended)) for each in record.read(tmp_path)["order-1"]
    ]
    assert marks == [(True, True, True), (False, True, False), (False, True, False)]


async def test_a_second_task_and_a_refusal_are_counted(serve, database_url):
    client, counts = serve(agent("clerk", ANSWER)), Counter()
    first = order(client.say())
    assert audit.unasked_tasks(database_url, [first]) == 0
    client.say()
    assert audit.unasked_tasks(database_url, [first]) == 1
    async with httpx.AsyncClient(trust_env=False) as http:
        assert not await Clients(http, [], None, counts).is_stream(await http.get(f"{client.origin}/nowhere"))
    assert counts == {"unexpected replies": 1}


@pytest.mark.parametrize("check", audit.CHECKS)
def test_each_check_fails_the_soak(check):
    assert (report(Counter(tasks=1), []), report(Counter({check: 1}), [])) == (0, 1)
