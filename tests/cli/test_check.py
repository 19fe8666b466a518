"""`footlights check` and `footlights graph`, run in this process."""

import json
import sys

import pytest

from footlights import cli
from footlights.demo import FOLDER as DEMO

OPEN_ROUTE = """
from footlights import Agent, Route
print("Loading...")
root_agent = Agent("sorter", output_key="kind", description="") >> Route("kind").eq("[red]", Agent("clerk"))
"""


@pytest.fixture
def run(monkeypatch, capsys):
    monkeypatch.setenv("ADK_DISABLE_LOAD_DOTENV", "1")

    def command(*args):
        monkeypatch.setattr(sys, "argv", ["footlights", *map(str, args)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return command


@pytest.fixture
def agents(tmp_path):
    (tmp_path / "desk").mkdir()
    (tmp_path / "desk/agent.py").write_text(OPEN_ROUTE)
    return tmp_path


def test_it_gives_each_node_and_warning_and_only_strict_fails_on_those(run, agents):
    code, out, _ = run("check", agents / "desk")
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0
    assert "sorter agent internal status_only clerk speaks after it" in rows
    assert "clerk agent user full nothing speaks after it" in rows
    assert "warning [no_otherwise] pipeline/route_kind:" in out
    assert run("check", agents, "--strict")[0] == 1


def test_the_demo_passes_strictly_and_names_its_loops_speaker(run):
    code, out, _ = run("check", DEMO, "--strict")
    assert code == 0
    assert "reviser speaks for the loop" in out
    found = json.loads(run("check", DEMO, "--json")[1])
    assert [name for name, each in found.items() if each["description"]] == [
        "progressive",
        "refine",
        "report",
        "summarise",
        "travel",
    ]


def test_a_folder_that_fails_to_load_fails_each_command_and_the_rest_are_shown(run, agents):
    (agents / "broken").mkdir()
    (agents / "broken/agent.py").write_text("raise SystemExit(0)")
    results = [run(*command, agents) for command in (["check"], ["graph"], ["check", "--json"])]
    assert all(code == 1 and "clerk" in out and "agent.py, line 1" in err for code, out, err in results)
    found = json.loads(results[2][1])
    assert "sys.exit(0)" in found["broken"]["error"]
    assert found["desk"]["warnings"][0]["code"] == "no_otherwise"


def test_graph_prints_only_mermaid(run, agents):
    code, out, _ = run("graph", agents / "desk")
    assert code == 0
    assert out.startswith("flowchart TD\n")
    assert '|"= #91;red#93;"|' in out
