"""Python's end of drivers/agui.mjs. Every run is checked against both the client and the Python models."""

import json

from ag_ui.core import Event
from pydantic import BaseModel, TypeAdapter

from tests.support.wire import read_frames

EVENT = TypeAdapter(Event)


class Chat:
    """One `HttpAgent`, on the pipeline that a `Client` talks to."""

    def __init__(self, node, client, query="", **options):
        self._call = node.open("agui", url=f"{client.base_url}agui{query}", **options)

    def say(self, text="Hi", **options):
        return Run(*self._call("say", text=text, **options))

    def rejoin(self, last_event_id=None, **options):
        """Run the last `runId` again."""
        headers = {"Last-Event-ID": last_event_id} if last_event_id else {}
        return Run(*self._call("run", headers=headers, **options))


class Run:
    """What the client was left with. It exists only if the client and the models accepted every frame."""

    def __init__(self, report, printed):
        self.raw = report["received"]
        self.messages = report["messages"]
        self.state = report["state"]
        self.errors = report["errors"]
        self.outcome = report["outcome"]
        self.dropped = report["dropped"]
        self.last_event_id = report["lastEventId"]
        self.frames = list(read_frames(self.raw.split("\n")))
        for frame in self.frames:
            _validate(frame.data)

        thrown = report["thrown"]
        assert thrown == ("TypeError: terminated" if self.dropped else None), f"{thrown}\n{self.raw}"
        complaints = [line for line in printed if not (self.dropped and "terminated" in line)]
        assert not complaints, f"{complaints}\n{self.raw}"
        if not self.dropped:
            endings = [frame for frame in self.frames if frame.kind in ("RUN_FINISHED", "RUN_ERROR")]
            assert endings == self.frames[-1:] != [], self.raw

    def content(self, role):
        return [
            message["content"]
            for message in self.messages
            if message["role"] == role and message.get("content")
        ]

    @property
    def texts(self):
        return self.content("assistant")

    @property
    def calls(self):
        """Each tool call as (name, arguments, result). A result that is missing or repeated fails."""
        calls = [call for message in self.messages for call in message.get("toolCalls", [])]
        answers = [message for message in self.messages if message["role"] == "tool"]
        assert sorted(answer["toolCallId"] for answer in answers) == sorted(call["id"] for call in calls)
        results = {answer["toolCallId"]: answer["content"] for answer in answers}
        return [
            (call["function"]["name"], json.loads(call["function"]["arguments"]), results[call["id"]])
            for call in calls
        ]


def _validate(data):
    event = EVENT.validate_json(json.dumps(data), strict=True, by_name=False)
    assert not list(_unknown_fields(event)), data


def _unknown_fields(value):
    """The models keep fields that they do not know, so a misspelt one would pass."""
    if isinstance(value, BaseModel):
        yield from value.model_extra or ()
        for _, field in value:
            yield from _unknown_fields(field)
    elif isinstance(value, list):
        for item in value:
            yield from _unknown_fields(item)
