"""A2A on the wire. Everything that is received must parse strictly as a2a-sdk's types."""

from uuid import uuid4

from a2a import types
from google.protobuf.json_format import ParseDict

from tests.support.wire import Stream


def message(*parts, **fields):
    parts = [{"text": part} if isinstance(part, str) else part for part in parts or ["Hi"]]
    return {"messageId": uuid4().hex, "role": "ROLE_USER", "parts": parts} | fields


def envelope(method, **params):
    return {"jsonrpc": "2.0", "id": 7, "method": method, "params": params}


def checked(body, kind):
    assert (body.keys(), body["jsonrpc"], body["id"]) == ({"jsonrpc", "id", "result"}, "2.0", 7), body
    ParseDict(body["result"], kind())
    return body["result"]


def state(task):
    return task["status"]["state"].removeprefix("TASK_STATE_")


def texts(task):
    return [part["text"] for each in task["artifacts"] for part in each["parts"] if "text" in part]


def inputs(task):
    return task["status"]["message"]["parts"][1]["data"]["inputs"]


class Updates(Stream):
    def __init__(self, response):
        assert "text/event-stream" in response.headers["content-type"], response.text
        super().__init__(response)
        self.results = [checked(frame.data, types.StreamResponse) for frame in self]
        self.task = self.results[0]["task"]
        self.end = self.results[-1].get("statusUpdate") or self.results[-1]["task"]

    def all(self, kind):
        return [result[kind] for result in self.results if kind in result]

    @property
    def notes(self):
        return [each["metadata"]["footlights"] for each in self.all("statusUpdate") if "metadata" in each]

    @property
    def artifacts(self):
        return [each["artifact"] for each in self.all("artifactUpdate") if each["lastChunk"]]

    @property
    def messages(self):
        """The text of each artifact, put together from its pieces."""
        found = {}
        for each in self.all("artifactUpdate"):
            if each["append"]:
                key = each["artifact"]["artifactId"]
                found[key] = found.get(key, "") + each["artifact"]["parts"][0]["text"]
        return list(found.values())


class Peer:
    def __init__(self, client, **query):
        self.client, self.query = client, query

    def post(self, method, headers=None, **params):
        return self.client.post("a2a", json=envelope(method, **params), headers=headers, params=self.query)

    def send(self, *parts, configuration=None, **fields):
        response = self.post("SendMessage", message=message(*parts, **fields), configuration=configuration)
        return checked(response.json(), types.SendMessageResponse)["task"]

    def stream(self, *parts, **fields):
        return Updates(self.post("SendStreamingMessage", message=message(*parts, **fields)))

    def subscribe(self, task_id, after=None):
        return Updates(self.post("SubscribeToTask", after and {"Last-Event-ID": after}, id=task_id))

    def get(self, task_id, **params):
        return checked(self.post("GetTask", id=task_id, **params).json(), types.Task)

    def cancel(self, task_id):
        return checked(self.post("CancelTask", id=task_id).json(), types.Task)

    def refused(self, method, **params):
        """The JSON-RPC code, and ours."""
        body = self.post(method, **params).json()
        assert body["id"] == 7
        return body["error"]["code"], body["error"]["data"][0]["metadata"]["code"]
