"""Requests that bring or ask for much of one thing, in each protocol, and the requests that read it back."""

import base64
import json
from dataclasses import dataclass
from uuid import uuid4

from bench.bulk import DONE, rows
from bench.client import request

BASE = "/pipelines/bulk"
ANSWER = DONE.encode()
SESSIONS = "/apps/bulk/users/user/sessions"


@dataclass
class Step:
    """One request, encoded beforehand. A right reply has the bytes `expected`."""

    name: str
    path: str
    body: object = None
    expected: bytes = ANSWER
    method: str | None = None
    until: bytes | None = None

    def __post_init__(self):
        if not isinstance(self.body, bytes | None):
            self.body = json.dumps(self.body, separators=(",", ":")).encode()

    def send(self, server):
        headers = {"A2A-Version": "1.0"}
        return request(
            server.port, self.path, self.body, method=self.method, until=self.until, headers=headers
        )

    def check(self, server, reply):
        server.wrong += self.expected not in reply.body


def _said(content, role="user", **more):
    return {"id": uuid4().hex, "role": role, "content": content, **more}


def agui(thread, content="Hello", earlier=(), name="AG-UI", expected=ANSWER, **more):
    body = {"threadId": thread, "runId": uuid4().hex, "messages": [*earlier, _said(content)], **more}
    return Step(name, f"{BASE}/agui", body, expected)


def ai_sdk(thread, texts=("Hello",), earlier=(), **more):
    last = {"id": uuid4().hex, "role": "user", "parts": [{"type": "text", "text": each} for each in texts]}
    return Step("AI SDK", f"{BASE}/ai-sdk", {"id": thread, "messages": [*earlier, last], **more})


def a2a(texts):
    message = {"messageId": uuid4().hex, "role": "ROLE_USER", "parts": [{"text": each} for each in texts]}
    call = {"jsonrpc": "2.0", "id": 1, "method": "SendStreamingMessage", "params": {"message": message}}
    return Step("A2A", f"{BASE}/a2a", call)


def adk_session(thread, **more):
    return Step("ADK session", SESSIONS, {"sessionId": thread, **more}, thread.encode())


def adk_run(thread, texts=("Hello",), **more):
    message = {"role": "user", "parts": [{"text": each} for each in texts]}
    body = {"appName": "bulk", "userId": "user", "sessionId": thread, "newMessage": message}
    return Step("ADK run", "/run_sse", body | {"streaming": True, **more})


def readings(thread):
    return [
        Step("AG-UI history", f"{BASE}/agui/message_snapshot/{thread}"),
        Step("AG-UI connect", f"{BASE}/agui/connect?threadId={thread}"),
        Step("AI SDK history", f"{BASE}/ai-sdk/{thread}/messages"),
        Step("ADK history", f"{SESSIONS}/{thread}"),
        Step("Looopy replay", f"{BASE}/contexts/{thread}/stream", until=b"event: task-complete"),
    ]


def _and_back(*args, **more):
    thread = uuid4().hex
    return [agui(thread, *args, **more), *readings(thread)]


def _in_adk(*args, **more):
    thread = uuid4().hex
    return [adk_session(thread), adk_run(thread, *args, **more)]


def _with_state(state):
    return [*_and_back(state=state), ai_sdk(uuid4().hex, state=state), *_in_adk(stateDelta=state)]


def state_keys(count):
    return _with_state({f"key{n}": n for n in range(count)})


def state_rows(count):
    thread, state = uuid4().hex, {"rows": rows(count)}
    again = agui(thread, state=state, name="AG-UI, sent again")
    return [agui(thread, state=state), *readings(thread), again, *_with_state(state)[-3:]]


def patch_operations(count):
    thread = uuid4().hex
    patch = [{"op": "add", "path": f"/key{n}", "value": n} for n in range(count)]
    return [agui(thread), Step("patch", f"{BASE}/agui/state/{thread}", patch, b"updated", "PATCH")]


def messages(count):
    roles = ["user", "assistant"] * (count // 2 - 1)
    ui = [{"id": uuid4().hex, "role": role, "parts": [{"type": "text", "text": "Hi"}]} for role in roles]
    events = [{"author": role, "content": {"parts": [{"text": "Hi"}]}} for role in roles]
    return [
        *_and_back(earlier=[_said("Hi", role) for role in roles]),
        ai_sdk(uuid4().hex, earlier=ui),
        adk_session(uuid4().hex, events=events),
    ]


def past_calls(count):
    ids = [f"call{n}" for n in range(count)]
    calls = [
        {"id": each, "type": "function", "function": {"name": "note", "arguments": "{}"}} for each in ids
    ]
    results = [_said("{}", "tool", toolCallId=each) for each in ids]
    parts = [{"type": "tool-note", "toolCallId": each, "state": "output-available"} for each in ids]
    ui = [{"id": "a", "role": "user", "parts": [{"type": "text", "text": "Hi"}]}]
    events = [
        {"author": "bulk", "content": {"parts": [{kind: {"id": each, "name": "note"}}]}}
        for each in ids
        for kind in ("functionCall", "functionResponse")
    ]
    return [
        *_and_back(earlier=[_said("Hi"), _said("", "assistant", toolCalls=calls), *results]),
        ai_sdk(uuid4().hex, earlier=[*ui, {"id": "b", "role": "assistant", "parts": parts}]),
        adk_session(uuid4().hex, events=events),
    ]


def tools(count):
    offered = [
        {"name": f"tool{n}", "description": "", "parameters": {"type": "object"}} for n in range(count)
    ]
    return [agui(uuid4().hex, tools=offered), ai_sdk(uuid4().hex, tools=offered)]


def parts(count):
    texts = ["Hi"] * count
    in_agui = _and_back([{"type": "text", "text": each} for each in texts])
    return [*in_agui, ai_sdk(uuid4().hex, texts), a2a(texts), *_in_adk(texts)]


def context_items(count):
    return [agui(uuid4().hex, context=[{"description": f"d{n}", "value": "v"} for n in range(count)])]


def client_calls(count):
    offered = [{"name": "ask", "description": "", "parameters": {"type": "object"}}]
    thread = uuid4().hex
    asking = agui(thread, json.dumps({"questions": count}), tools=offered, expected=b"RUN_FINISHED")
    return [asking, agui(thread, name="AG-UI, moving on"), *readings(thread)]


def upload(size):
    source = {
        "type": "data",
        "value": base64.b64encode(bytes(size * 3 // 4)).decode(),
        "mimeType": "image/png",
    }
    return _and_back([{"type": "image", "source": source}])


def from_agent(what):
    def steps(count):
        text = json.dumps({what: count})
        return [*_and_back(text), ai_sdk(uuid4().hex, [text]), a2a([text]), *_in_adk([text])]

    return steps
