"""One scripted conversation, held with a bare ADK `Runner` or with the gateway in any protocol.

`say` and `answer` give the texts that came back. `answer` is for the latest pause, even if it is over.
"""

from uuid import uuid4

from google.adk.runners import InMemoryRunner
from google.genai import types

from tests.support import a2a
from tests.support.wire import Stream, read_frames
from tests.tasks.conversations.support import Thread, answer, interrupts


def asked(model):
    """What a scripted model was asked, less the ids of calls."""
    return [[_bare(part) for each in request.contents for part in each.parts] for request in model.requests]


def _bare(part):
    call, result = part.function_call, part.function_response
    return part.text or (call and (call.name, call.args)) or (result.name, result.response)


class Plain:
    def __init__(self, root):
        self.runner = InMemoryRunner(node=root)
        self.runner.auto_create_session = True

    async def say(self, text):
        return await self._run(types.Part(text=text))

    async def answer(self, response):
        result = types.FunctionResponse(id=self.call.id, name=self.call.name, response=response)
        return await self._run(types.Part(function_response=result))

    async def _run(self, part):
        texts, message = [], types.Content(role="user", parts=[part])
        async for event in self.runner.run_async(user_id="ada", session_id="one", new_message=message):
            texts += [each.text for each in (event.content.parts if event.content else []) if each.text]
            for call in event.get_function_calls():
                self.call = (
                    call if call.id in (event.long_running_tool_ids or ()) else getattr(self, "call", 0)
                )
        return texts


class Looopy:
    def __init__(self, client):
        self.client, self.context, self.pause = client, uuid4().hex, None

    def say(self, text):
        return self._read(self.client.say(text, self.context))

    def answer(self, value):
        response = answer(self.client, self.pause, {"value": value})
        is_repeat = response.headers["content-type"] == "application/json"
        return [] if is_repeat else self._read(Stream(response))

    def _read(self, stream):
        self.stream = stream
        self.pause = next(iter(stream.of("input-required", "auth-required")), self.pause)
        assert stream[-1].data.get("status") != "failed", stream[-1].data
        return stream.messages


class Agui:
    def __init__(self, client):
        self.thread, self.pause = Thread(client), None

    def say(self, text):
        return self._read(self.thread.say(text))

    def answer(self, value):
        return self._read(self.thread.resume((self.pause, value)))

    def _read(self, stream):
        self.pause = next(iter(interrupts(stream)), self.pause)
        assert stream[-1].kind == "RUN_FINISHED", stream[-1].data
        return stream.messages


class AiSdk:
    def __init__(self, client):
        self.client, self.id, self.messages = client, uuid4().hex, []

    def say(self, text):
        self.messages.append({"id": uuid4().hex, "role": "user", "parts": [{"type": "text", "text": text}]})
        return self._post()

    def fill(self, value):
        if "approval" in self.pause:
            self.pause.update(state="approval-responded", approval=self.pause["approval"] | value)
        else:
            self.pause.update(state="output-available", output=value)

    def answer(self, value):
        self.fill(value)
        return self._post(messageId=self.paused_in["id"])

    def _post(self, **fields):
        response = self.client.post("ai-sdk", json={"id": self.id, "messages": self.messages} | fields)
        lines = response.text.replace("data: [DONE]", "").split("\n")
        self.chunks, texts = [frame.data for frame in read_frames(lines)], {}
        for chunk in self.chunks:
            assert chunk["type"] != "error", chunk
            if chunk["type"] == "text-delta":
                texts[chunk["id"]] = texts.get(chunk["id"], "") + chunk["delta"]
            else:
                self._note(chunk)
        return list(texts.values())

    def _note(self, chunk):
        match chunk:
            case {"type": "start", "messageId": name} if all(each["id"] != name for each in self.messages):
                self.messages.append({"id": name, "role": "assistant", "parts": []})
            case {"type": "tool-approval-request"}:
                self._wait(chunk, type="tool-any", approval={"id": chunk["approvalId"]})
            case {"type": "tool-input-available", "providerExecuted": False}:
                self._wait(chunk, type=f"tool-{chunk['toolName']}")
            case {"type": "tool-output-available"} if chunk["toolCallId"] == self.pause["toolCallId"]:
                self.pause.update(state="output-available", output=chunk["output"], providerExecuted=True)

    def _wait(self, chunk, **part):
        self.pause, self.paused_in = {"toolCallId": chunk["toolCallId"], **part}, self.messages[-1]
        self.paused_in["parts"].append(self.pause)

    pause = {"toolCallId": None}  # noqa: RUF012 - it is replaced, never changed.


class A2a:
    def __init__(self, client):
        self.peer, self.context = a2a.Peer(client), uuid4().hex

    def say(self, text):
        return self._read(self.peer.stream(text, contextId=self.context))

    def answer(self, value):
        data = {"inputId": self.pause["inputId"], "value": value}
        return self._read(self.peer.stream({"data": data}, taskId=self.task))

    def _read(self, updates):
        assert a2a.state(updates.end) != "FAILED", updates.end
        if a2a.state(updates.end).endswith("_REQUIRED"):
            self.task, self.pause = updates.task["id"], a2a.inputs(updates.end)[0]
        return updates.messages


PROTOCOLS = (Looopy, Agui, AiSdk, A2a)
