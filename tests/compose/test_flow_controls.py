"""Conditions, loops and iterations in `flow.json`, in the forms that Flowise and Mesh save."""

import json
import re
from itertools import pairwise

import pytest
from google.adk.runners import InMemoryRunner
from google.adk.tools import FunctionTool
from google.genai import types

from footlights import Agent, ConfigError, Pipeline
from footlights.adk.pipeline import unpack
from footlights.compose.flow.building import build_flow
from footlights.testing import Call, ScriptedModel
from footlights.topology.description import describe
from footlights.topology.drawing import mermaid


def node(node_id, kind="agent", parent=None, **inputs):
    data = {"name": f"{kind}Agentflow", "inputs": inputs}
    return {"id": node_id, "type": "agentFlow", "data": data, "parentNode": parent}


def variable(name):
    return f'<p><span class="variable" data-type="mention" data-id="{name}">{{{{ {name} }}}}</span> </p>'


def row(name, operation, value="", kind="string"):
    return {"type": kind, "value1": variable(name), "operation": operation, "value2": f"<p>{value}</p>"}


def condition(*rows, node_id="check", **inputs):
    return node(node_id, "condition", conditions=list(rows), **inputs)


def loop(target, cap=3, node_id="retry", **inputs):
    return node(node_id, "loop", loopBackToNode=f"{target}-Its label", maxLoopCount=str(cap), **inputs)


def build(nodes, *chains, **agents):
    """In a chain, `check:0` is a condition's first output. An agent that is not given says its name."""
    edges = [
        {"source": a.split(":")[0], "target": b.split(":")[0], "sourceHandle": a.replace(":", "-output-")}
        for chain in chains
        for a, b in pairwise(chain.split())
    ]
    others = {end for edge in edges for end in (edge["source"], edge["target"])} - {n["id"] for n in nodes}
    nodes = nodes + [node(name, name if name in ("start", "end") else "agent") for name in sorted(others)]
    names = {each["id"]: says(each["id"], f"<{each['id']}>") for each in nodes} | agents
    return build_flow(json.dumps({"nodes": nodes, "edges": edges}), names)


def says(name, *replies, **options):
    return Agent(name, ScriptedModel(*replies), **options)


def last_heard(request):
    return request.contents[-1].parts[0].text.split("\n")[-1]


def signals(turn, node_type):
    prefix = f"data-{node_type}-node-"
    return [kind.removeprefix(prefix) for kind in turn.kinds if kind.startswith(prefix)]


def test_each_operation_chooses_its_branch(serve):
    cases = {
        "Refund.": row("question", "equal", "refund"),
        "tea & cake": row("question", "contains", "&amp;"),
        "**Dear** you": row("question", "startsWith", "Dear"),
        "why?": row("question", "endsWith", "?"),
        "order A-123": row("question", "regex", r"[A-Z]-\d+$"),
        "8/10": row("question", "largerEqual", "8", "number"),
        "-2": row("question", "smaller", "0", "number"),
        '{"ok": true}': row("question.ok", "equal", kind="boolean") | {"value2": True},
    }
    chains = [f"check:{n} b{n}" for n in range(len(cases) + 1)]
    client = serve(build([condition(*cases.values())], "start check", *chains))
    for number, text in enumerate([*cases, "none of these"]):
        assert client.say(text).messages == [f"<b{number}>"]


def test_meshs_expressions_name_their_targets(serve):
    rows = [
        {"name": "a", "expression": "{{sorter}}.contains('REFUND')", "target": "refunds"},
        {"name": "b", "expression": "{{sorter.content.score}} > 7", "target": "praise"},
    ]
    nodes = [condition(*rows, defaultTarget="other"), node("praise"), node("other")]
    sorter = says("sorter", "A refund.", '{"score": 9}', "Unsure")
    client = serve(build(nodes, "start sorter check refunds", sorter=sorter))
    assert [client.say().messages for _ in range(3)] == [["<refunds>"], ["<praise>"], ["<other>"]]


def test_branches_rejoin_once_beside_a_step_that_always_runs(serve):
    sorter, merge = says("sorter", "LEFT", "RIGHT"), says("merge", last_heard)
    check = condition(row("sorter", "equal", "left"), eventMode="transient_events")
    chains = "start sorter check:0 left more merge", "check:1 right merge", "start aside merge"
    client = serve(build([check], *chains, sorter=sorter, merge=merge))
    first, second = client.say(), client.say()
    assert [json.loads(text) for text in first.messages] == [{"aside": "<aside>", "more": "<more>"}]
    assert [json.loads(text) for text in second.messages] == [{"aside": "<aside>", "right": "<right>"}]
    assert "LEFT" not in first.raw
    assert signals(first, "condition") == ["start", "evaluating", "branch-selected", "complete"]
    assert '"left"' in json.dumps(first.of("data-condition-node-branch-selected")[0].data)


def test_a_path_that_ends_at_a_condition_shows_an_answer_but_never_a_label(serve):
    labelled = build([condition(row("sorter", "contains", "refund"))], "sorter check:0 refunds")
    assert "<sorter>" not in serve(labelled).say().raw
    assert "Draw an edge from its else" in Pipeline(labelled).warnings[0]
    ended = build([condition(row("writer", "contains", "TODO"))], "writer check:0 fixer", "check:1 end")
    assert "A branch ends with no answer" in Pipeline(ended).warnings[0]
    answered = build([condition(row("question", "contains", "French"))], "writer check:0 translator")
    assert serve(answered).say().messages == ["<writer>"]


def refining(*verdicts, after="end", **inputs):
    return build(
        [condition(row("critic", "contains", "GOOD")), loop("writer", **inputs)],
        f"start planner writer critic check:0 {after}",
        "check:1 retry",
        writer=says("writer", "<one>", "<two>", "<three>", "<four>"),
        critic=says("critic", *verdicts),
    )


@pytest.mark.parametrize(
    ("verdicts", "options", "answer"),
    [
        (["BAD", "GOOD"], {}, "<two>"),
        (["BAD"], {}, "<three>"),
        (["BAD", "GOOD"], {"after": "editor"}, "<editor>"),
        (["BAD"], {"after": "editor"}, "<three>"),
        (["BAD"], {"fallbackMessage": "No luck."}, "No luck."),
        (["BAD", "GOOD"], {"fallbackMessage": "No luck."}, "<two>"),
    ],
)
def test_a_loop_shows_its_result_and_stops_at_its_cap(serve, verdicts, options, answer):
    turn = serve(refining(*verdicts, eventMode="transient_events", **options)).say()
    assert turn.messages == [answer]
    assert not re.search("BAD|GOOD|<one>", turn.raw)
    rounds = 2 if "GOOD" in verdicts else 3
    assert signals(turn, "loop").count("next-loop") == signals(turn, "loop").count("iteration-start")
    assert signals(turn, "loop").count("next-loop") == rounds - 1


def test_a_supervisor_steers_through_the_flows_state(serve):
    nodes = [
        node("start", "start", startState=[{"key": "next", "value": ""}]),
        node("boss", "llm", llmUpdateState=[{"key": "next", "value": variable("output.next")}]),
        condition(*(row("$flow.state.next", "equal", name) for name in ("CODE", "TEST"))),
        loop("boss", node_id="one"),
        loop("boss", node_id="two", loopUpdateState=[{"key": "tested", "value": variable("loop_count")}]),
    ]
    boss = says("boss", *(json.dumps({"next": name}) for name in ("CODE", "TEST", "FINISH")))
    closer = says("closer", lambda request: request.config.system_instruction[:8]).instruct("{next} {tested}")
    chains = "start boss check:0 coder one", "check:1 tester two", "check:2 closer"
    turn = serve(build(nodes, *chains, boss=boss, closer=closer)).agui(state={"tested": 9})
    assert turn.messages == ["FINISH 1"]
    assert turn.of("STATE_SNAPSHOT")[0]["metadata"] == {"notWritable": ["tested"]}
    assert "CODE" not in turn.raw


def test_a_loop_may_count_its_messages(serve):
    nodes = [condition(row("runtime_messages_length", "smaller", "3", "number")), loop("writer", 9)]
    root = build(nodes, "writer check:0 retry", writer=says("writer", "<one>", "<two>", "<three>"))
    assert serve(root).say().messages == ["<two>"]


def test_a_paused_loop_goes_on_from_its_round(serve):
    paid = []

    def pay() -> str:
        paid.append(True)
        return "paid"

    tools = [FunctionTool(pay, require_confirmation=True)]
    writer = says("writer", "<one>", Call("pay"), "<two>", "<three>", "<four>", tools=tools)
    critic = says("critic", "bad", "bad", "good")
    nodes = [condition(row("critic", "equal", "good")), loop("writer")]
    chains = "start writer critic check:0 merge", "check:1 retry", "start aside merge"
    client = serve(build(nodes, *chains, writer=writer, critic=critic, merge=says("merge", last_heard)))
    paused = client.agui(thread="chat")
    (interrupt,) = paused[-1]["outcome"]["interrupts"]
    resume = [{"interruptId": interrupt["id"], "status": "resolved", "payload": {"approved": True}}]
    turn = client.agui(None, "chat", resume=resume)
    assert [json.loads(text) for text in turn.messages] == [{"aside": "<aside>", "check": "good"}]
    assert paid == [True]
    assert [frame["stepName"] for frame in turn.of("STEP_STARTED")].count("critic") == 2
    assert "aside" not in [frame["stepName"] for frame in turn.of("STEP_STARTED")]


def test_a_slow_regex_fails_its_own_task(serve):
    client = serve(build([condition(row("question", "regex", "^(a|aa)+$"))], "check:0 yes", "check:1 no"))
    turn = client.say("a" * 200 + "!")
    assert "no_route" in turn.raw
    assert not turn.messages
    assert client.say("aaa").messages == ["<yes>"]


def test_an_iteration_runs_the_nodes_inside_it(serve):
    nodes = [
        node("each", "iteration", iterationInput=variable("lister"), eventMode=""),
        condition(row("$iteration.size", "larger", "1", "number"), parent="each"),
        node("big", "directReply", "each", directReplyMessage="Big {{ $iteration.name }}"),
        node("small", parent="each"),
    ]
    lister = says("lister", '[{"name": "a", "size": 2}, {"name": "b", "size": 1}]')
    root = build(nodes, "start lister each", "check:0 big", "check:1 small", lister=lister)
    assert serve(root).say().messages == ["Big a", "<small>"]


def test_meshs_for_each_names_its_body(serve):
    nodes = [node("each", "foreach", arrayPath="$.towns", agent="guide", maxIterations=2)]
    lister = says("lister", '{"towns": ["Rome", "Oslo"]}', '["a", "b", "c"]')
    client = serve(build(nodes, "lister each", lister=lister, guide=says("guide", last_heard)))
    assert client.say().messages == ["Rome", "Oslo"]
    assert "too_many_items" in client.say().raw


def test_a_condition_agent_answers_with_a_scenario(serve):
    nodes = [node("sorter", "conditionAgent", conditionAgentScenarios=[{"scenario": s} for s in "AB"])]
    client = serve(build(nodes, "sorter:0 first", "sorter:1 second", sorter=says("sorter", "b.", "C")))
    assert client.say().messages == ["<second>"]
    assert "no_route" in client.say().raw


@pytest.mark.parametrize(
    ("mode", "policy", "begins"),
    [("transient_events", "filtered", 1), ("silent", "progressive", 0), ("", "progressive", 1)],
)
def test_a_start_nodes_mode_is_its_own(serve, mode, policy, begins):
    root = build([node("start", "start", eventMode=mode)], "start writer")
    turn = serve(Pipeline(root, policy=policy)).say()
    assert turn.kinds.count("data-start-node-begin") == begins
    assert turn.messages == ["<writer>"]


async def test_a_flow_runs_on_a_bare_runner():
    runner = InMemoryRunner(node=refining("BAD", "GOOD", after="editor"))
    session = await runner.session_service.create_session(app_name=runner.app_name, user_id="ada")
    events = runner.run_async(user_id="ada", session_id=session.id, new_message=types.UserContent("Hi"))
    said = [event.content.parts[0].text async for event in events if event.content]
    assert said == ["<planner>", "<one>", "BAD", "<two>", "GOOD", "<editor>"]


def test_check_and_graph_see_the_drawing():
    description = describe("flow", "", unpack(Pipeline(refining("GOOD")))[2])
    assert [each.name for each in description.nodes[1:]] == ["planner", "writer", "critic", "check", "retry"]
    assert [each.speakers for each in description.loops] == [["flow/writer"]]
    assert description.warnings == []
    assert all(line in mermaid(description) for line in ('n4{"check"}', 'n5 -->|"again"| n2'))


@pytest.mark.parametrize(
    ("check", "cause"),
    [
        (condition({"expression": "__import__('os').getcwd()", "target": "b"}), "code is never run"),
        (condition({"expression": "{{a}} == 'x' or {{a}} == 'y'", "target": "b"}), "not one comparison"),
        (condition({"expression": "contains('x')", "target": "bb"}), "Did you mean 'b'?"),
        (condition(row("a.length + 1", "equal")), "code is never run"),
        (condition(row("nobody", "equal")), "node 'check': condition 0: the variable {{ nobody }}"),
        (condition(row("a", "contians")), "Did you mean 'contains'?"),
        (condition(row("a", "larger", "ten", "number")), "'ten' is not a number"),
        (condition(row("a", "regex", "(")), "is not valid"),
        (condition(row("a", "regex", "{{ question }}")), "cannot have a variable"),
        (condition(row("a", "equal")), 'Set its "sourceHandle"'),
        (loop("b", node_id="check"), "does not come before it"),
        (loop("a", 0, "check"), "at least 1"),
        (node("check", "humanInput"), "Write it as a step in agent.py"),
    ],
)
def test_a_fault_is_found_at_load(check, cause):
    with pytest.raises(ConfigError, match=re.escape(cause)):
        build([check], "a check b")
