"""Pausing agents, and a client that keeps a thread as an AG-UI frontend does."""

import json
from collections import Counter
from uuid import uuid4

import jsonpatch
from google.adk.tools import FunctionTool

from footlights.testing import Call, tool_results
from tests.support.agents import agent
from tests.support.wire import Stream, run_body, user_message

YES, NO = {"approved": True}, {"approved": False}


class Tally(Counter):
    """Counts what runs."""

    def speaker(self, name, **options):
        return agent(name, lambda _: self.update([name]) or f"{name} speaks.", **options)

    def asker(self, name="booker", **options):
        """An agent whose tool needs approval, and which then says what the tool gave."""

        def book(seat: str):
            self[f"{name}.book"] += 1
            return {"ticket": "TICKET"}

        def script(request):
            result = tool_results(request).get("book")
            return (
                Call("book", seat="12A")
                if result is None
                else f"{name}: {'no' if 'error' in result else 'ok'}"
            )

        return agent(name, script, tools=[FunctionTool(book, require_confirmation=True)], **options)


def answer(client, frame, body, **options):
    """Answer a Looopy `input-required` frame."""
    return client.post(f"tasks/{frame['taskId']}/inputs/{frame['inputId']}", json=body, **options)


def interrupts(stream):
    return stream[-1].data.get("outcome", {}).get("interrupts", [])


class Thread:
    def __init__(self, client, **fields):
        self.client, self.id, self.fields = client, uuid4().hex, fields
        self.messages, self.state = [], {}

    def say(self, text, **fields):
        self.messages.append(user_message(text))
        return self.run(**fields)

    def edit(self, index, text):
        self.messages[index:] = [self.messages[index] | {"content": text}]
        return self.run()

    def resume(self, *pairs):
        entries = [
            {"interruptId": each["id"], "status": "resolved", "payload": value} for each, value in pairs
        ]
        return self.run(resume=entries)

    def result(self, call_id, content):
        self._add_result({"id": uuid4().hex, "role": "tool", "toolCallId": call_id, "content": content})

    def body(self, **fields):
        return run_body(thread=self.id, messages=self.messages, state=self.state) | self.fields | fields

    def run(self, **fields):
        stream = Stream(self.client.post("agui", json=self.body(**fields)))
        for frame in stream:
            self.apply(frame)
        return stream

    def stored(self, what="message"):
        snapshot = self.client.get(f"agui/{what}_snapshot/{self.id}").json()
        return snapshot["messages" if what == "message" else "snapshot"]

    def assert_reloads_the_same(self):
        assert _comparable(self.stored()) == _comparable(self.messages)
        assert self.stored("state") == self.state

    def apply(self, frame):
        match frame.kind:
            case "TEXT_MESSAGE_START":
                self._message(frame["messageId"]).update(content="", name=frame["name"])
            case "REASONING_MESSAGE_START":
                self._message(frame["messageId"]).update(content="", role="reasoning")
            case "TEXT_MESSAGE_CONTENT" | "REASONING_MESSAGE_CONTENT":
                self._message(frame["messageId"])["content"] += frame["delta"]
            case "TOOL_CALL_START":
                function = {"name": frame["toolCallName"], "arguments": ""}
                call = {"id": frame["toolCallId"], "type": "function", "function": function}
                self._message(frame["parentMessageId"]).setdefault("toolCalls", []).append(call)
            case "TOOL_CALL_ARGS":
                self.calls[frame["toolCallId"]]["arguments"] += frame["delta"]
            case "TOOL_CALL_RESULT":
                fields = {key: frame[key] for key in ("role", "toolCallId", "content")}
                self._add_result({"id": frame["messageId"], **fields})
            case "MESSAGES_SNAPSHOT":
                self.messages = frame["messages"]
            case "STATE_SNAPSHOT":
                self.state = frame["snapshot"]
            case "STATE_DELTA":
                self.state = jsonpatch.apply_patch(self.state, frame["delta"])

    @property
    def calls(self):
        return {call["id"]: call["function"] for each in self.messages for call in each.get("toolCalls", [])}

    def _message(self, message_id):
        if not any(message["id"] == message_id for message in self.messages):
            self.messages.append({"id": message_id, "role": "assistant"})
        return next(message for message in self.messages if message["id"] == message_id)

    def _add_result(self, result):
        made = [[call["id"] for call in message.get("toolCalls", [])] for message in self.messages]
        place = 1 + next(index for index, ids in enumerate(made) if result["toolCallId"] in ids)
        while place < len(self.messages) and self.messages[place]["role"] == "tool":
            place += 1
        self.messages.insert(place, result)


def _comparable(messages):
    """Arguments are the same if they parse the same."""
    return json.loads(
        json.dumps(messages),
        object_hook=lambda each: (
            each | {"arguments": json.loads(each["arguments"])} if "arguments" in each else each
        ),
    )
