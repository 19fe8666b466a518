"""Agents that were written for ag-ui-adk, with that package's own server as the oracle."""

import json
from contextlib import ExitStack
from uuid import uuid4

import pytest
from ag_ui_adk import ADKAgent, AGUIToolset, PredictStateMapping, add_adk_fastapi_endpoint, get_a2ui_tool
from fastapi import FastAPI
from google.adk.agents import RunConfig
from google.adk.sessions.sqlite_session_service import SqliteSessionService

from footlights import Gateway, Hooks, Pipeline, Settings
from footlights.folders.loading import load_folder
from footlights.testing import Call, Pause, ScriptedModel, tool_results, user_text
from tests.support.agents import agent, chain, sequence
from tests.support.servers import running
from tests.support.turns import ADA, BOB, KEYS, refusal
from tests.support.wire import Client, run_body, until
from tests.tasks.conversations.support import Thread


def offer(*names):
    return [{"name": name, "description": name, "parameters": {"type": "object"}} for name in names]


PAGE = offer("safe", "delete_account")
CONTEXT = [{"description": "Theme", "value": "dark"}]
DOCUMENT = PredictStateMapping(state_key="document", tool="write", tool_argument="text")
INJECT = {"tools": offer("render_a2ui"), "forwardedProps": {"injectA2UITool": True}}
CARD = [{"id": "root", "component": "Text", "text": "Hi"}]


class Page(Thread):
    """ag-ui-adk leaves out some optional fields that a `Thread` reads, and requires others."""

    def __init__(self, client, **fields):
        super().__init__(client, **{"tools": [], "context": [], "forwardedProps": {}} | fields)

    def apply(self, frame):
        if frame.kind == "TEXT_MESSAGE_START":
            frame.data.setdefault("name", "")
        if frame.kind == "TOOL_CALL_START":
            frame.data.setdefault("parentMessageId", uuid4().hex)
        if frame.kind == "TOOL_CALL_RESULT":
            frame.data.setdefault("role", "tool")
        super().apply(frame)


def wrapped(root, **options):
    return ADKAgent(adk_agent=root, app_name=uuid4().hex, user_id="ada", **options)


@pytest.fixture(params=["ag-ui-adk", "footlights"])
def either(request, serve):
    """`either(root, **arguments)` serves an `ADKAgent`. A test that uses it holds of both servers."""
    with ExitStack() as stack:

        def start(root, **options):
            if request.param == "footlights":
                return serve(wrapped(root, **options))
            app = FastAPI()
            add_adk_fastapi_endpoint(app, wrapped(root, **options), path="/pipelines/main/agui")
            return stack.enter_context(Client(stack.enter_context(running(app))))

        yield start


def given(root):
    return sorted(root.model.requests[-1].tools_dict)


def called(stream):
    return [frame["toolCallName"] for frame in stream.of("TOOL_CALL_START")]


def last_call(stream):
    return stream.of("TOOL_CALL_START")[-1]["toolCallId"]


def test_a_toolset_decides_who_gets_what(either):
    cases = [
        ([AGUIToolset(tool_filter=["safe"])], ["safe"]),
        ([AGUIToolset(tool_filter=[])], []),
        ([AGUIToolset(tool_filter=lambda tool: tool.name != "safe")], ["delete_account"]),
        ([AGUIToolset(tool_filter=lambda tool: 1 / 0)], []),
        ([AGUIToolset(tool_filter=["safe"], tool_name_prefix="ui")], ["ui_safe"]),
        ([AGUIToolset()], ["delete_account", "safe"]),
        ([], []),
    ]
    steps = [agent(f"a{nth}", tools=tools) for nth, (tools, _) in enumerate(cases)]
    Page(either(sequence(*steps)), tools=PAGE).say("Hi")
    assert list(map(given, steps)) == [names for _, names in cases]


def test_a_toolset_in_a_graph_and_a_mark_that_narrows_it(serve, caplog):
    first, second = agent("first", tools=[AGUIToolset()]), agent("second")
    toolset = first.tools[0]
    marks = {"first": {"client_tools": ["safe"]}, "second": {"client_tools": True}}
    pipeline = Pipeline(chain(first, second), nodes=marks)
    Page(serve(pipeline), tools=PAGE).say("Hi")
    assert (given(first), given(second), first.tools) == (["safe"], [], [toolset])
    assert "placeholder" not in caplog.text
    assert any("flow/second: Another agent has an AGUIToolset" in each for each in pipeline.warnings)


def test_a_call_keeps_its_prefix(either):
    root = agent("a", Call("ui_safe"), "Done.", tools=[AGUIToolset(tool_name_prefix="ui")])
    page = Page(either(root), tools=PAGE)
    asked = page.say("Hi")
    page.result(last_call(asked), "{}")
    assert (called(asked), page.run().messages) == (["ui_safe"], ["Done."])


def test_without_the_setting_the_page_gets_a_prefixed_call_under_its_own_name(serve):
    root = agent("a", Call("ui_safe"), "Done.", tools=[AGUIToolset(tool_name_prefix="ui")])
    page = Page(serve(root), tools=PAGE)
    asked = page.say("Hi", forwardedProps={"toolChoice": {"function": {"name": "safe"}}})
    assert called(asked) == ["safe"]
    assert root.model.requests[0].config.tool_config.function_calling_config.allowed_function_names == [
        "ui_safe"
    ]
    page.result(last_call(asked), '{"ok": true}')
    assert page.run().messages == ["Done."]
    assert list(tool_results(root.model.requests[-1])) == ["ui_safe"]
    page.assert_reloads_the_same()


def test_a_tool_reads_the_context(either):
    seen = []

    def look(tool_context):
        metadata = tool_context.run_config.custom_metadata
        seen.append((tool_context.state["_ag_ui_context"], metadata["ag_ui_context"]))
        return "Seen."

    page = Page(either(agent("a", Call("look"), "One.", Call("look"), "Two.", tools=[look])))
    later = [{"description": "Theme", "value": "light"}]
    page.say("Hi", context=CONTEXT)
    page.say("Again", context=later)
    assert seen == [(CONTEXT, CONTEXT), (later, later)]


def test_the_context_needs_no_setting_and_is_only_the_requests(serve):
    seen = []
    root = agent("a", instruction=lambda context: seen.append(context.state.get("_ag_ui_context")) or "Help.")
    page = Page(serve(root))
    assert "_ag_ui" not in page.say("Hi", context=CONTEXT).raw
    page.say("Again", state={"_ag_ui_context": "forged"})
    assert seen == [CONTEXT, None]


def write(text: str, tool_context):
    tool_context.state["document"] = text
    return {"status": "written"}


def writer(*tools):
    return agent("a", Call("write", text="Once."), "Written.", user_text, tools=[write, *tools])


@pytest.mark.parametrize(
    ("answer", "heard"),
    [
        ('{"accepted":true}', "The user accepted the proposed changes."),
        (" Rejected ", "The user rejected the proposed changes, so they were not applied."),
        ("Shorter.", "The user responded to the proposed changes: Shorter."),
    ],
)
def test_predicted_state_is_confirmed(either, answer, heard):
    page = Page(either(writer(), predict_state=[DOCUMENT]))
    written = page.say("Write.")
    assert [each["value"] for each in written.of("CUSTOM")] == [[DOCUMENT.to_payload()]]
    assert (called(written), page.state["document"]) == (["write", "confirm_changes"], "Once.")
    after = written.kinds[written.index(written.of("TOOL_CALL_END")[-1]) + 1 :]
    assert set(after) <= {"STATE_SNAPSHOT", "RUN_FINISHED"}
    page.result(last_call(written), answer)
    sent = list(page.messages)
    assert page.run().messages == [heard]
    assert page.run(messages=sent).messages == []


def test_a_review_is_in_the_history_and_may_come_with_a_message(serve):
    root = writer()
    page = Page(serve(wrapped(root, predict_state=[DOCUMENT], emit_messages_snapshot=True)))
    written = page.say("Write.")
    assert written[-1]["outcome"]["pendingToolCallIds"] == [last_call(written)]
    assert page.messages[-1]["toolCalls"][0]["function"]["name"] == "confirm_changes"
    page.result(last_call(written), '{"accepted":false}')
    page.say("Thanks.")
    assert "rejected" in str(root.model.requests[-1].contents[-2:])
    answer, thanks, _ = page.stored()[-3:]
    assert (answer["toolCallId"], answer["content"]) == (last_call(written), '{"accepted":false}')
    assert thanks["content"] == "Thanks."


def test_confirming_is_a_setting_that_check_suggests(serve):
    def outcome(prediction=None, **config):
        pipeline = Pipeline(
            writer(AGUIToolset()), predict_state=[DOCUMENT.to_payload() | (prediction or {})], **config
        )
        is_suggested = any("ag_ui_adk = true" in each for each in pipeline.warnings)
        return "confirm_changes" in called(serve(pipeline).agui()), is_suggested

    assert outcome() == (False, True)
    assert outcome(ag_ui_adk=True) == outcome({"confirm": True}) == (True, False)
    assert outcome({"confirm": False}, ag_ui_adk=True) == (False, False)


def test_a_run_that_waits_for_the_page_asks_for_no_review(either):
    root = agent("a", Call("write", text="Once."), Call("safe"), tools=[write, AGUIToolset()])
    assert called(Page(either(root, predict_state=[DOCUMENT]), tools=PAGE).say("Hi")) == ["write", "safe"]


def test_a_hidden_or_failed_write_is_not_reviewed(serve):
    hidden = wrapped(sequence(writer(), agent("b")), predict_state=[DOCUMENT])
    assert called(serve(hidden).agui()) == []
    failing = agent("a", Call("write"), "Sorry.", tools=[write])
    assert called(serve(wrapped(failing, predict_state=[DOCUMENT])).agui()) == ["write"]


def test_agents_state(either):
    client = either(writer())
    page = Page(client)

    def read():
        return client.post(f"{client.origin}/agents/state", json={"threadId": page.id}).json()

    assert read() == {"threadId": page.id, "threadExists": False, "state": {}, "messages": []}
    page.say("Write.")
    found = read()
    assert (found["threadExists"], found["state"]["document"]) == (True, "Once.")
    assert [each["role"] for each in found["messages"]] == ["user", "assistant", "tool", "assistant"]
    assert found["messages"][-1]["content"] == "Written."


def test_agents_state_is_the_callers_own_and_hides_the_same(database_url):
    def redact(_, frame):
        return json.loads(json.dumps(frame).replace("b speaks", "Redacted"))

    pipelines = {"main": sequence(writer(), agent("b")), "other": agent("c")}
    settings = Settings(database_url=database_url, api_keys=KEYS)
    gateway = Gateway(pipelines, settings=settings, hooks=Hooks(on_frame=redact))
    with running(gateway) as origin, Client(origin, headers=ADA) as client:
        client.agui("Write.", "t")
        body = {"threadId": "t", "userId": "ada"}
        found = client.post("agui/agents/state", json=body).json()
        assert (found["state"], [each["content"] for each in found["messages"]]) == (
            {},
            ["Write.", "Redacted."],
        )
        assert client.post(f"{origin}/agents/state", json=body | {"appName": "main"}).json() == found
        assert refusal(client.post(f"{origin}/agents/state", json=body)) == (404, "pipeline_not_found")
        assert not client.post("agui/agents/state", json=body, headers=BOB).json()["threadExists"]


def drawing(components):
    return Call("render_a2ui", surfaceId="card", components=json.dumps(components), data="{}")


def surface(stream):
    results = (json.loads(frame["content"]) for frame in stream.of("TOOL_CALL_RESULT"))
    [operations] = [each["a2ui_operations"] for each in results if "a2ui_operations" in each]
    return operations[0]["createSurface"]["catalogId"], operations[1]["updateComponents"]["components"]


def designer(*replies, **options):
    tool = get_a2ui_tool({"model": ScriptedModel(*replies), "default_catalog_id": "shop"})
    return agent("a", Call("generate_a2ui"), "Drawn.", tools=[tool], **options)


def test_the_generating_tool_tries_again(either):
    broken = [{"id": "root", "component": "Row", "children": ["missing"]}]
    drawn = Page(either(designer(drawing(broken), drawing(CARD)))).say("Draw.")
    assert called(drawn) == ["generate_a2ui", "render_a2ui", "render_a2ui"]
    assert json.loads(drawn.of("TOOL_CALL_ARGS")[-1]["delta"])["components"] == CARD
    assert (surface(drawn), drawn.messages) == (("shop", CARD), ["Drawn."])


def test_the_generating_tool_is_injected(either):
    root = agent("a", Call("generate_a2ui"), drawing(CARD), "Drawn.", tools=[AGUIToolset()])
    drawn = Page(either(root, a2ui={"default_catalog_id": "shop"}), **INJECT).say("Draw.")
    assert (given(root), called(drawn)) == (["generate_a2ui"], ["generate_a2ui", "render_a2ui"])
    assert surface(drawn) == ("shop", CARD)


def test_injecting_is_a_setting_that_check_suggests(serve):
    def outcome(request, **config):
        root = agent("a", instruction="Use generate_a2ui.")
        pipeline = Pipeline(root, **config)
        serve(pipeline).agui(**request)
        return given(root), any("ag_ui_adk = true" in each for each in pipeline.warnings)

    assert outcome(INJECT) == (["render_a2ui"], True)
    assert outcome(INJECT | {"tools": []}) == (["generate_a2ui"], True)
    assert outcome(INJECT, ag_ui_adk=True) == (["generate_a2ui"], False)
    assert outcome({}, a2ui={"inject_a2ui_tool": True}) == (["generate_a2ui"], False)


def test_a_surface_reloads_and_a_hidden_one_stays_here(serve):
    page = Page(serve(designer(drawing(CARD))))
    page.say("Draw.")
    page.assert_reloads_the_same()
    for pipeline in (
        sequence(designer(drawing(CARD)), agent("b")),
        Pipeline(designer(drawing(CARD)), nodes={"a": {"private": "tool_results"}}),
    ):
        stream = serve(pipeline).agui()
        assert (stream.kinds[-1], "component" in stream.raw) == ("RUN_FINISHED", False)


def test_a_stopped_task_makes_no_more_attempts(serve):
    go = []
    root = designer([Pause(lambda: bool(go)), "No call."])
    client = serve(root)
    with client.live("POST", "agui", json=run_body("Draw.")) as frames:
        task = until(frames, "TOOL_CALL_END")[0]["metadata"]["taskId"]
        until(frames, "TOOL_CALL_START")
        client.post(f"tasks/{task}/cancel")
        assert until(frames, "RUN_FINISHED")[-1]["outcome"] == {"type": "cancelled"}
    go.append(True)
    client.agui("Again.")
    assert len(root.tools[0]._model.requests) == 1


def test_an_action_on_a_surface_reaches_the_model(serve):
    page = Page(serve(wrapped(agent("a", "Drawn.", user_text))))
    page.say("Draw.")
    call = {"id": "c", "type": "function", "function": {"name": "log_a2ui_event", "arguments": "{}"}}
    added = [
        {"id": "m1", "role": "assistant", "content": "", "toolCalls": [call]},
        {"id": "m2", "role": "tool", "toolCallId": "c", "content": "Pressed Book."},
    ]
    assert page.run(messages=page.messages + added).messages == ["Pressed Book."]
    page.assert_reloads_the_same()


def test_arguments_that_only_a_gateway_takes_are_named():
    root = ADKAgent(
        adk_agent=agent("a"), user_id_extractor=lambda _: "ada", run_config_factory=lambda _: RunConfig()
    )
    identify, run_config = Pipeline(root).warnings
    assert ("Hooks(identify" in identify, "Hooks(run_config" in run_config) == (True, True)
    assert Pipeline(wrapped(agent("a"))).warnings == []
    [sessions] = Pipeline(wrapped(agent("a"), session_service=SqliteSessionService(":memory:"))).warnings
    assert "session_service is not used" in sessions


MODULE = """
from ag_ui_adk import ADKAgent, PredictStateMapping, add_adk_fastapi_endpoint
from fastapi import FastAPI
from tests.adk.test_ag_ui_adk import DOCUMENT, writer

author = writer()
served = ADKAgent(adk_agent=author, predict_state=[DOCUMENT])
app = FastAPI()
add_adk_fastapi_endpoint(app, served)
"""


@pytest.mark.parametrize(
    ("line", "toml", "confirms"),
    [("", "", True), ("root_agent = author", "", False), ("root_agent = author", "ag_ui_adk = true", True)],
)
def test_a_folder_is_served_from_its_adk_agent(serve, tmp_path, line, toml, confirms):
    folder = tmp_path / f"writer_{uuid4().hex}"
    folder.mkdir()
    (folder / "agent.py").write_text(MODULE + line)
    (folder / "footlights.toml").write_text(toml)
    [pipeline] = load_folder(folder).values()
    assert ("confirm_changes" in called(serve(pipeline).agui())) == confirms
    assert any("ag_ui_adk = true" in each for each in pipeline.warnings) != confirms
