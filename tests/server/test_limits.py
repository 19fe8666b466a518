import json
import socket
import threading
from contextlib import ExitStack

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from footlights import Settings
from footlights.errors import RequestError
from footlights.tasks.patches import patched
from footlights.testing import Call, Pause
from tests.support import a2a
from tests.support.agents import agent
from tests.support.servers import eventually
from tests.support.turns import ADA, BOB, KEYS, PROTOCOLS, ROOT, refusal, turn_body
from tests.support.wire import task_body


def nested(depth):
    return json.loads("[" * depth + "]" * depth)


def tools(count):
    return [{"name": f"t{number}", "description": "A tool."} for number in range(count)]


def streams(response):
    return response.headers["content-type"].startswith("text/event-stream") and "speaks" in response.text


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_each_size_is_taken_at_its_limit_and_refused_past_it(serve, protocol):
    root = agent("a")
    client = serve(root, max_body_bytes=9000, max_messages=3, max_tools=2, max_state_bytes=100)

    def body(**fields):
        return json.dumps(turn_body(protocol, **fields)).encode()

    def chat(count):
        return body(messages=[turn_body(protocol)["messages"][0] for _ in range(count)])

    def named(length):
        sent = turn_body(protocol)
        if protocol == "a2a":
            sent["params"]["message"]["messageId"] = "m" * length
        else:
            sent["messages"][0]["id"] = "m" * length
        return json.dumps(sent)

    cases = [
        (413, "body_too_large", 9000, lambda size: body().ljust(size)),
        (413, "body_too_large", 9000, lambda size: iter([body().ljust(5000), b" " * (size - 5000)])),
        (422, "json_too_deep", 64, lambda depth: body(extra=nested(depth - 1))),
        (422, "id_too_long", 256, lambda length: body(context="\N{GRINNING FACE}" * length)),
    ]
    if protocol != "tasks":
        cases.append((422, "id_too_long", 256, named))
    if protocol != "a2a":
        cases.append((422, "too_many_tools", 2, lambda count: body(tools=tools(count))))
    if protocol in ("agui", "ai-sdk"):
        cases.append((422, "too_many_messages", 3, chat))
        cases.append((413, "state_too_large", 100, lambda size: body(state={"k": "x" * (size - 8)})))
    for status, code, limit, make in cases:
        assert refusal(client.post(protocol, content=make(limit + 1))) == (status, code)
        assert streams(client.post(protocol, content=make(limit))), code
    assert refusal(client.post(protocol, content="[" * 9000)) == (422, "json_too_deep")
    assert len(root.model.requests) == len(cases)


@pytest.mark.parametrize(
    "start",
    [b"Content-Length: 99999999999\r\n\r\n", b"Transfer-Encoding: chunked\r\n\r\nfff\r\n" + b" " * 2000],
)
def test_a_large_body_is_refused_before_it_has_arrived(serve, start):
    client = serve(agent("a"), max_body_bytes=1000)
    with socket.create_connection(("127.0.0.1", client.base_url.port), 20) as connection:
        connection.sendall(b"POST /pipelines/main/tasks HTTP/1.1\r\nHost: localhost\r\n" + start)
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_a_long_id_in_a_path_is_refused(serve):
    client = serve(agent("a"))
    for path in ("tasks/{}", "contexts/{}/stream", "agui/connect?threadId={}", "ai-sdk/{}/stream"):
        assert refusal(client.get(path.format("x" * 257))) == (422, "id_too_long")


def test_a_patch_that_blows_up_changes_nothing(serve):
    client = serve(agent("a"), max_state_bytes=100_000)
    client.agui(thread="c", state={"a": ["x"]})
    deepen = [{"op": "add", "path": "/a" + "/0" * (50 * step), "value": nested(50)} for step in range(30)]
    cases = [
        ([{"op": "copy", "from": "/a", "path": "/a/-"}] * 60, 413, "patch_too_large"),
        ([{"op": "copy", "from": "", "path": f"/k{number}"} for number in range(60)], 413, "patch_too_large"),
        ([{"op": "add", "path": "/b", "value": 1}] * 1001, 413, "patch_too_large"),
        ([{"op": "add", "path": "/b", "value": "x" * 100_000}], 413, "state_too_large"),
        (deepen, 422, "json_too_deep"),
        ([*deepen, {"op": "copy", "from": "/a", "path": "/b"}], 422, "json_too_deep"),
    ]
    for patch, status, code in cases:
        assert refusal(client.patch("agui/state/c", json=patch)) == (status, code)
    assert client.get("agui/state_snapshot/c").json()["snapshot"] == {"a": ["x"]}


POINTERS = st.sampled_from(["", "/", "/a", "/a/0", "/a/-", "/a/0/0", "/a/9", "/b/c", "/b", "a", 5, None, []])
OPERATIONS = st.fixed_dictionaries(
    {"op": st.sampled_from(["add", "remove", "replace", "move", "copy", "test", "", []]), "path": POINTERS},
    optional={"from": POINTERS, "value": st.sampled_from([None, 1, "x", [], {}])},
)


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.lists(OPERATIONS, max_size=3))
def test_any_patch_gives_a_state_or_a_refusal(patch):
    state = {"a": ["x"], "b": {"c": 1}}
    try:
        outcome = type(patched(state, patch, Settings.model_construct()))
    except RequestError as error:
        outcome = error.status
    assert outcome in (dict, 409, 422)
    assert state == {"a": ["x"], "b": {"c": 1}}


def busy(response):
    assert int(response.headers["retry-after"]) > 0
    return refusal(response)


@pytest.mark.parametrize("what", ["tasks", "streams"])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_capacity_is_refused_by_user_and_by_process_and_comes_back(serve, protocol, what):
    go = threading.Event()
    root = agent("a", [Pause(go.is_set), "a speaks."])
    client = serve(root, api_keys=KEYS, **{f"max_{what}": 2, f"max_user_{what}": 1})

    def post(headers):
        return client.post(protocol, json=turn_body(protocol), headers=headers)

    with ExitStack() as stack:
        stack.callback(go.set)
        stack.enter_context(client.live("POST", protocol, json=turn_body(protocol), headers=ADA))
        assert busy(post(ADA)) == (429, f"too_many_user_{what}")
        stack.enter_context(client.live("POST", protocol, json=turn_body(protocol), headers=BOB))
        assert busy(post(ROOT)) == (503, f"too_many_{what}")
        assert client.get("contexts", headers=ROOT).json() == []
    for headers in (ADA, BOB, ROOT):
        assert streams(eventually(lambda headers=headers: (each := post(headers)).is_success and each))


def test_every_way_to_watch_counts_as_a_stream(serve):
    go = threading.Event()
    client = serve(agent("a", [Pause(go.is_set), "Done."]), max_streams=1, max_user_tasks=1, dev=True)
    accept = {"Accept": "application/json"}
    # Two at once: with no authentication there is no limit by user.
    _, task = (client.post("tasks", json=task_body("Hi", c), headers=accept).json()["taskId"] for c in "bc")
    paths = [f"tasks/{task}/stream", "contexts/c/stream", "agui/connect?threadId=c", "ai-sdk/c/stream"]
    with client.live("GET", "contexts/c/stream"):
        for path in [*paths, "contexts/c/trace"]:
            assert busy(client.get(path, headers={"Accept": "text/event-stream"})) == (
                503,
                "too_many_streams",
            )
        subscribe = a2a.envelope("SubscribeToTask", id=task)
        assert busy(client.post("a2a", json=subscribe)) == (503, "too_many_streams")
    go.set()
    eventually(lambda: client.get(paths[0]).is_success)


def test_each_route_refuses_an_oversized_state_before_it_has_read_to_the_end(serve):
    client = serve(agent("a"), max_state_bytes=1000)
    rows = '{"rows": [' + '{"n": 1}, ' * 30_000 + "never reached"
    base, sessions = "/pipelines/main", "/apps/main/users/user/sessions"
    for method, path, start in [
        ("POST", f"{base}/agui", '{"state": '),
        ("POST", f"{base}/ai-sdk", '{"state": '),
        ("PATCH", f"{base}/agui/state/t", '[{"value": '),
        ("POST", sessions, '{"state": '),
        ("POST", f"{sessions}/t", ""),
        ("PATCH", f"{sessions}/t", '{"state_delta": '),
        ("POST", "/run", '{"stateDelta": '),
        ("POST", "/run_sse", '{"stateDelta": '),
    ]:
        response = client.request(method, client.base_url.join(path), content=start + rows)
        assert (response.status_code, "state may take" in response.text) == (413, True), path


def test_a_large_state_and_a_long_history_come_back_whole(serve):
    client = serve(agent("a"))
    state = {"rows": [{"n": n, "name": f"row é {n}", "share": n / 7} for n in range(8000)]}
    said = [
        {"id": f"m{n}", "role": ("user", "assistant")[n % 2], "content": f"line {n}"} for n in range(2101)
    ]
    body = {"threadId": "c", "runId": "r", "messages": said, "state": state}
    assert streams(client.post("agui", json=body))
    assert client.get("agui/state_snapshot/c").json()["snapshot"] == state
    assert client.get("agui/message_snapshot/c").json()["messages"][:2101] == said
    assert len(client.get("ai-sdk/c/messages").json()) == 2102


def test_large_results_among_small_ones_reach_their_own_calls_without_secrets(serve):
    async def fetch(count: int) -> dict:
        """Give some rows."""
        return {"rows": list(range(count)), "access_token": "SECRET"}

    counts = [3000, 2, 4000]
    calls = [Call("fetch", count=count) for count in counts]
    results = serve(agent("a", calls, "Done.", tools=[fetch])).agui().of("TOOL_CALL_RESULT")
    assert [json.loads(each["content"]) for each in results] == [
        {"rows": list(range(count)), "access_token": "[redacted]"} for count in counts
    ]
