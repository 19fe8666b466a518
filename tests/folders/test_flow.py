import json
from itertools import pairwise

import pytest

from footlights import ConfigError, Pipeline
from footlights.folders.loading import load_folder

AGENTS = """
from google.adk.agents import LlmAgent
from footlights import Agent, Route, checkpoint
from footlights.testing import ScriptedModel

def says(word):
    return ScriptedModel(f"<{word}>")

def heard(request):
    return " ".join(part.text for content in request.contents for part in content.parts)

research_agent = LlmAgent(name="researcher", model=says("facts"))
critic = Agent("critic", says("doubts"))
poet = Agent("poet", says("verse"))
echo = LlmAgent(name="echo", model=ScriptedModel(heard))
choice = Route().eq("<facts>", poet).otherwise(critic)
mark = checkpoint("mark")
"""


def box(node_id, agent=None, kind="agentAgentflow", **inputs):
    return {
        "id": node_id,
        "type": kind,
        "data": {"name": kind, "inputs": {"agent": agent or node_id} | inputs},
    }


def flow(nodes, *chains):
    edges = [{"source": a, "target": b} for chain in chains for a, b in pairwise(chain.split())]
    return {"nodes": [box(node) if isinstance(node, str) else node for node in nodes], "edges": edges}


START = box("start", kind="startAgentflow")


@pytest.fixture
def load(tmp_path):
    def loaded(content, encoding="utf-8", more=""):
        text = content if isinstance(content, str) else json.dumps(content, indent=2)
        (folder := tmp_path / "drawn").mkdir()
        (folder / "agent.py").write_text(AGENTS + more)
        (folder / "flow.json").write_text(text, encoding=encoding, newline="\r\n")
        return load_folder(folder)["drawn"]

    return loaded


@pytest.mark.parametrize(
    ("encoding", "mode"), [("utf-8", "silent"), ("utf-8-sig", " Silent"), ("utf-16", "SILENT")]
)
def test_the_specs_form_however_it_was_saved(load, serve, encoding, mode):
    nodes = [box("agent_1", "research_agent", eventMode=mode), box("agent_2", "poet", eventMode="full")]
    turn = serve(load(flow(nodes, "agent_1 agent_2"), encoding)).say()
    assert turn.messages == ["<verse>"]
    assert "researcher" not in turn.raw


def test_a_mode_with_hyphens(load, serve):
    turn = serve(load(flow([box("critic", eventMode="Transient-Events"), "poet"], "critic poet"))).say()
    assert "data-agent-node-text-delta" in turn.kinds
    assert turn.messages == ["<verse>"]


def test_a_join_runs_once_with_all_its_sources_the_user_and_earlier_turns(load, serve):
    nodes = ["echo", "poet", "critic", "researcher", START]
    client = serve(load(flow(nodes, "start researcher critic echo", "start poet echo", "start echo")))
    (first,) = client.say("One", "chat").messages
    assert all(word in first for word in ("One", "<doubts>", "<verse>"))
    assert "<facts>" not in first
    (second,) = client.say("Two", "chat").messages
    assert second.startswith(f"One {first} Two")


def test_every_terminal_speaks_and_an_agent_may_be_used_twice(load, serve):
    end = box("end", kind="endAgentflow")
    nodes = [box("again", "poet"), "critic", "poet", end, box("note", kind="stickyNoteAgentflow")]
    turn = serve(load(flow(nodes, "poet critic end", "poet again"))).say()
    assert sorted(turn.messages) == ["<doubts>", "<verse>"]
    assert turn.kinds[-1] == "task-complete"


def test_a_node_may_name_any_step_and_the_flow_wins_over_root_agent(load, serve):
    drawn = flow([box("research_agent") | {"type": "agentFlow"}, "choice"], "research_agent choice")
    assert serve(load(drawn, more="root_agent = echo")).say().messages == ["<verse>"]


def test_an_apps_plugins_still_apply(load, serve):
    app = """
from google.adk.apps import App
from google.adk.plugins import BasePlugin
class Stamp(BasePlugin):
    async def before_agent_callback(self, agent, callback_context):
        callback_context.state["stamped"] = True
app = App(name="app", root_agent=echo, plugins=[Stamp("stamp")])
"""
    turn = serve(load(flow(["poet"]), more=app)).agui()
    assert turn.messages == ["<verse>"]
    assert "stamped" in turn.raw


def chain_of(length):
    ids = [f"m{n}" for n in range(length)]
    return flow(["critic", *(box(n, "mark") for n in ids), "echo"], f"critic {' '.join(ids)} echo")


def test_a_chain_longer_than_the_stack_loads(load):
    assert isinstance(load(chain_of(1500)), Pipeline)


def test_a_long_chain_hands_on_to_its_end(load, serve):
    (answer,) = serve(load(chain_of(105))).say().messages
    assert answer.endswith("<doubts>")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            flow([box("a", "reserch_agent")]),
            "node 'a': agent.py defines no agent 'reserch_agent'. Did you mean",
        ),
        (flow(["poet", "critic"], "poet critc"), "Did you mean 'critic'?"),
        (flow([box("poet", kind="agentAgentflw")]), "Did you mean 'agentAgentflow'?"),
        (flow([box("poet", eventMode="silnt")]), "Did you mean 'silent'?"),
        (flow([box("poet", eventMod="silent")]), "Did you mean 'eventMode'?"),
        (flow([box("poet", eventMode=False)]), "False is not known"),
        (flow([box("a", kind="loopAgentflow")]), 'it needs "loopBackToNode"'),
        (flow([box("a", kind="conditionAgentflow")]), 'a list called "conditions"'),
        (flow(["poet", "critic"], "poet critic poet"), "cycle"),
        (flow([START, "poet", "critic"], "start poet"), "no edge leads to node 'critic'"),
        (flow([START, "poet"], "start poet start"), "no edge can lead"),
        (flow(["poet", "poet"]), "two nodes have the id 'poet'"),
        (flow([START]), "nothing to run"),
        ({"nodes": [box("poet"), box("critic")], "egdes": []}, '"edges"'),
        ({"nodes": [3]}, "node 1 must be a JSON object"),
        ('{\n"nodes": [,]}', "bad JSON at line 2"),
    ],
)
def test_a_fault_names_the_file_and_the_cause(load, tmp_path, content, cause):
    error = load(content)
    assert isinstance(error, ConfigError)
    assert str(error).startswith(f"{tmp_path}/drawn/flow.json: ")
    assert cause in str(error)
