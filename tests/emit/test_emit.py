"""Progress, thoughts and artifacts, their downloads, and Looopy's filters and coordinator."""

import asyncio
import base64
import hashlib
import json
import tracemalloc

import pytest
from google.adk.events import RequestInput
from google.adk.tools import AgentTool
from google.genai import types

from footlights import Hooks, Pipeline, checkpoint, emit, step
from footlights.testing import Call, Thought, tool_results
from tests.support.agents import agent, chain, sequence
from tests.support.wire import Stream, task_body
from tests.tasks.conversations.support import Tally, Thread, answer

TEXT = "é漢😀" * 9000
BYTES = bytes(range(256)) * 300


def report():
    emit.progress(0.5, "MADE half", step="sum")
    emit.thought("MADE a plan", "Planning", "brief", confidence=0.9)
    emit.data("total", {"sum": "MADE"})
    emit.file("MADE.md", TEXT)
    emit.file("b.bin", (BYTES[start : start + 1000] for start in range(0, len(BYTES), 1000)))
    emit.dataset("rows", ({"n": n} for n in range(1200)), schema={"type": "object"})


async def report_async():
    report()


async def report_awaited():
    async def rows():
        for n in range(1200):
            yield {"n": n}

    await emit.progress(0.5, "MADE half", step="sum")
    await emit.thought("MADE a plan", "planning", "brief", confidence=0.9)
    await emit.data("total", {"sum": "MADE"})
    await emit.file("MADE.md", TEXT)
    await emit.file("b.bin", BYTES)
    await emit.dataset("rows", rows(), schema={"type": "object"})


def using(tool, name="a"):
    return agent(
        name, lambda request: "Done." if tool_results(request) else Call(tool.__name__), tools=[tool]
    )


def download(client, frame, **options):
    return client.get(client.origin + frame["metadata"]["url"], **options)


@pytest.mark.parametrize("function", [report, report_async, report_awaited])
@pytest.mark.parametrize("place", [using, chain])
def test_tools_and_nodes_report_and_their_artifacts_outlive_a_restart(serve, function, place):
    stream = serve(place(function)).say(context="c")
    [progress], [thought], [data] = (
        stream.of(kind) for kind in ("tool-progress", "thought-stream", "data-write")
    )
    assert (progress["progress"], progress["metadata"]) == (0.5, {"step": "sum"})
    assert (thought["thoughtType"], thought["verbosity"], thought["metadata"]) == (
        "planning",
        "brief",
        {"confidence": 0.9},
    )
    firsts = {
        frame["name"]: frame for frame in stream.of("file-write", "dataset-write") if frame["index"] == 0
    }

    def chunks(name):
        own = [frame for frame in stream if frame.data.get("artifactId") == firsts[name]["artifactId"]]
        assert [(frame["index"], frame["complete"]) for frame in own] == [
            (n, n == len(own) - 1) for n in range(len(own))
        ]
        assert len(own) > 2
        return own

    assert "".join(frame["data"] for frame in chunks("MADE.md")) == TEXT
    assert base64.b64decode("".join(frame["data"] for frame in chunks("b.bin"))) == BYTES
    assert [row["n"] for frame in chunks("rows") for row in frame["rows"]] == list(range(1200))
    assert (firsts["MADE.md"]["mimeType"], firsts["b.bin"]["encoding"]) == ("text/markdown", "base64")
    assert len(stream[-1]["artifacts"]) == 4

    client = serve(place(function))
    assert download(client, firsts["MADE.md"]).content == TEXT.encode()
    assert download(client, firsts["b.bin"]).content == BYTES
    assert json.loads(download(client, firsts["rows"]).text.splitlines()[-1]) == {"n": 1199}
    assert client.say(context="c").of("data-write")[0]["metadata"]["version"] == 2
    assert client.get(f"contexts/c/artifacts/{data['artifactId']}?version=1").json() == {"sum": "MADE"}
    assert client.get(f"contexts/c/artifacts/{data['artifactId']}?version=3").status_code == 404


def test_outside_the_gateway_the_calls_do_nothing():
    report()
    asyncio.run(report_awaited())
    untouched = iter([b"a"])
    emit.file("a", untouched)
    assert list(untouched) == [b"a"]


async def save(tool_context):
    await tool_context.save_artifact("MADE.txt", types.Part(text="saved"))


@pytest.mark.parametrize("tool", [report, save])
def test_what_a_hidden_node_makes_is_neither_sent_nor_served(serve, tool):
    boss = agent(
        "boss", lambda r: "Hi." if tool_results(r) else Call("a", request="x"), tools=[AgentTool(using(tool))]
    )
    for root in (sequence(using(tool), agent("last")), boss):
        client = serve(root, dev=True)
        context = f"{root.name}"
        assert "MADE" not in client.say(context=context).raw + client.agui().raw
        events = client.get(f"contexts/{context}/trace").json()["events"]
        made = next(each["event"]["artifact"]["id"] for each in events if each["type"] == "ArtifactStored")
        assert client.get(f"contexts/{context}/artifacts/{made}").status_code == 404
        assert client.get(f"contexts/{context}/artifacts/{made}?view=annotated").status_code == 200


def test_a_held_file_is_linked_once_its_choice_succeeds(serve):
    client = serve(step(using(save)) // agent("spare"))
    [link] = client.say().of("file-write")
    assert (link["complete"], download(client, link).text) == (True, "saved")


def test_a_models_images_and_sources_appear_and_are_served_harmlessly(serve):
    def ground(callback_context, llm_response):
        chunk = types.GroundingChunk(web=types.GroundingChunkWeb(uri="https://example.com/a", title="A"))
        llm_response.grounding_metadata = types.GroundingMetadata(grounding_chunks=[chunk])

    svg = types.Part(
        inline_data=types.Blob(data=b"<svg onload=x>", mime_type="image/svg+xml", display_name='a"\r\nb.svg')
    )
    client = serve(agent("a", ["Look.", svg], after_model_callback=ground))
    stream = client.say()
    assert [frame["data"] for frame in stream.of("data-write")] == [
        {"sources": [{"url": "https://example.com/a", "title": "A"}]}
    ]
    headers = download(client, stream.of("file-write")[0]).headers
    assert headers["content-disposition"] == "attachment; filename*=UTF-8''a%22%0D%0Ab.svg"
    assert ("sandbox" in headers["content-security-policy"], headers["x-content-type-options"]) == (
        True,
        "nosniff",
    )
    assert [frame["name"] for frame in client.agui().of("CUSTOM")] == ["artifact", "data-write"]


def test_a_large_file_takes_memory_for_a_part_not_the_whole(serve):
    megabytes, block = 60, bytes(1 << 20)

    def export():
        emit.file("big", (block for _ in range(megabytes)))

    client = serve(chain(export))
    client.get("contexts")
    tracemalloc.start()
    try:
        with client.live("POST", "tasks", json=task_body("Hi")) as frames:
            firsts = [frame for frame in frames if frame.data.get("name") == "big"]
        digest = hashlib.md5()
        with client.stream("GET", client.origin + firsts[0]["metadata"]["url"]) as response:
            for piece in response.iter_bytes():
                digest.update(piece)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 25 << 20
    assert digest.digest() == hashlib.md5(block * megabytes).digest()


def test_filters_hold_live_and_replayed(serve):
    thinker = agent(
        "a", lambda r: [Thought("Hm."), "Done."] if tool_results(r) else Call("report"), tools=[report]
    )
    client = serve(sequence(thinker))
    live = client.say(params={"kind": "task-created, Thought-Stream", "verbosity": "brief"})
    assert (live.kinds, live[-1]["content"]) == (["task-created"] * 2 + ["thought-stream"], "MADE a plan")
    path = f"tasks/{live[0]['taskId']}/stream"
    assert client.replay(f"{path}?kinds=task-created&kinds=thought-stream&verbosity=brief") == live
    assert [
        frame["content"] for frame in client.replay(f"{path}?thoughtType=reasoning").of("thought-stream")
    ] == ["Hm."]
    assert {frame["taskId"] for frame in client.replay(f"{path}?taskId={live[1]['taskId']}")} == {
        live[1]["taskId"]
    }
    for query, named in [
        ("knd=x", "'kind'"),
        ("kind=tool-strat", "'tool-start'"),
        ("verbosity=loud", "brief"),
    ]:
        response = client.post(f"tasks?{query}", json=task_body("Hi"))
        assert (response.json()["code"], named in response.json()["detail"]) == ("invalid_filter", True)
    assert len(client.get("contexts").json()) == 1


def test_internal_events_go_only_to_operators_who_ask(serve):
    root = agent("hidden", [Thought("Hm."), "x"]) >> checkpoint("mid") >> agent("last")
    assert serve(root).post("tasks?internal=true", json=task_body("Hi")).status_code == 403
    assert serve(root).post("tasks?kind=internal:llm-call", json=task_body("Hi")).status_code == 403
    client = serve(root, dev=True)
    plain = client.say("Hello")
    assert "internal:" not in plain.raw
    assert [frame["prompt"] for frame in plain.of("subtask-created")] == ["Hello", "", ""]
    internal = [
        frame for frame in client.say(params={"internal": "true"}) if frame.kind.startswith("internal:")
    ]
    asking = ["thought-process", "llm-call", "thought-process"]
    assert [frame.event for frame in internal] == [*asking, "checkpoint", *asking]


def test_a_coordinator_answers_what_it_can_and_never_an_approval(serve):
    def seat():
        return RequestInput(message="Seat?", response_schema=int)

    def meal(node_input):
        return RequestInput(message=f"Meal for {node_input}?")

    offered = []

    async def coordinator(scope, question):
        offered.append(question.prompt)
        return 12 if question.prompt == "Seat?" else None

    client = serve(chain(seat, meal, Tally().asker()), {"hooks": Hooks(coordinator=coordinator)})
    stream = client.say()
    assert [frame["providedBy"] for frame in stream.of("input-received")] == ["agent"]
    asked = stream.of("input-required")[-1]
    assert (asked["prompt"], stream[-1]["metadata"]["inputIds"]) == ("Meal for 12?", [asked["inputId"]])
    [approval] = Stream(answer(client, asked, "fish")).of("input-required")
    assert Stream(answer(client, approval, True)).messages == ["booker: ok"]
    assert offered == ["Seat?", "Meal for 12?"]


def test_a_client_tool_is_a_tool_execution_input_or_the_coordinators(serve):
    root = agent("a", lambda request: str(tool_results(request) or "") or Call("locate", precise=True))
    tools = [{"name": "locate", "description": "Where the user is."}]
    client = serve(root)
    [asked] = Stream(client.post("tasks", json=task_body("Hi") | {"tools": tools})).of("input-required")
    assert (asked["inputType"], asked["metadata"]["toolCall"]["function"]["name"]) == (
        "tool-execution",
        "locate",
    )
    resumed = Stream(answer(client, asked, {"value": {"city": "Oslo"}}))
    assert (resumed.of("tool-complete")[0]["result"], "Oslo" in resumed.messages[0]) == (
        {"city": "Oslo"},
        True,
    )

    thread = Thread(serve(Pipeline(root), {"hooks": Hooks(coordinator=lambda *_: "Rome")}), tools=tools)
    assert "Rome" in thread.say("Hi").messages[0]
    thread.assert_reloads_the_same()
