"""Python's end of drivers/ai-sdk.mjs, and the same protocol as plain requests."""

from uuid import uuid4

import httpx

from footlights import Hooks
from tests.support.wire import Stream

CONTINUE = "?on_disconnect=continue"
DONE = "data: [DONE]\n\n"


def message(text, role="user"):
    return {"id": uuid4().hex, "role": role, "parts": [{"type": "text", "text": text}]}


def chat_body(text="Hi", chat_id=None):
    return {"id": chat_id or uuid4().hex, "messages": [message(text)], "trigger": "submit-message"}


def chunks(response):
    assert response.headers.get("x-vercel-ai-ui-message-stream") == "v1", response.text
    assert response.text.endswith(DONE), response.text
    return Stream(httpx.Response(response.status_code, text=response.text.removesuffix(DONE)))


class Gate:
    """Opens when a frame is sent for the second time, so a model can wait until a client has resumed."""

    def __init__(self):
        self._parts = []
        self.options = {"hooks": Hooks(on_frame=self._note)}

    def is_open(self):
        return len(set(self._parts)) < len(self._parts)

    def _note(self, scope, frame):
        if frame["type"] == "text-start":
            self._parts.append(frame["id"])
        return frame


class Chat:
    """One `useChat`, on the pipeline that a `Client` talks to."""

    def __init__(self, node, client, query="", **options):
        self._call = node.open("ai-sdk", api=f"{client.base_url}ai-sdk{query}", **options)

    def do(self, action, argument=None, fails=False, **options):
        seen = Seen(*self._call("do", action=action, argument=argument, **options))
        assert bool(seen.error) == fails, f"{seen.error}\n{seen.raw}"
        return seen

    def say(self, text="Hi", **options):
        return self.do("sendMessage", {"text": text}, **options)

    def approve(self, part, approved=True, **options):
        return self.do(
            "addToolApprovalResponse", {"id": part["approval"]["id"], "approved": approved}, **options
        )

    def output(self, part, output, **options):
        return self.do("addToolOutput", {"toolCallId": part["toolCallId"], "output": output}, **options)


class Seen:
    """What the client was left with."""

    def __init__(self, report, printed):
        assert not printed
        self.id, self.messages, self.error = report["id"], report["messages"], report["error"]
        self.raw, self.requests, self.ran = report["received"], report["requests"], report["ran"]
        self.finish_reason = report.get("finishReason")
        self._data = report["data"]

    def parts(self, prefix=""):
        said = (each for each in self.messages if each["role"] == "assistant")
        return [part for each in said for part in each["parts"] if part["type"].startswith(prefix)]

    def data(self, kind):
        """What `onData` got."""
        return [part["data"] for part in self._data if part["type"] == kind]

    @property
    def texts(self):
        return [part["text"] for part in self.parts("text")]

    @property
    def roles(self):
        return [each["role"] for each in self.messages]

    @property
    def calls(self):
        return [(part["type"].removeprefix("tool-"), part["state"]) for part in self.parts("tool-")]
