"""Each field that a protocol's installed schema lets a client send is used, or refused with a reason."""

import json
import re
import typing
from pathlib import Path

import pytest
from a2a import types as a2a_types
from ag_ui import core
from pydantic import BaseModel

from footlights import ConfigError, Settings
from footlights.errors import RequestError
from footlights.protocols import inbound
from footlights.protocols.a2a.request import SendParams
from footlights.protocols.agui.request import RunInput
from footlights.protocols.ai_sdk.request import ChatRequest
from footlights.protocols.looopy.request import TaskInput

NOTE = {"note": "MARK"}
HI = {"id": "u", "role": "user", "content": "Hi"}
URL = "https://files.example/MARK.png"
LINK = {"type": "url", "value": "https://files.example/a.png"}


def fate(read, body):
    """What becomes of the one marked value in a request."""
    try:
        return "used" if "mark" in repr(read(body)).lower() else "dropped"
    except RequestError:
        return "refused"


def agui(body):
    return RunInput.model_validate({"threadId": "t", "runId": "r", "messages": [HI]} | body).turn()


def models_under(kind, found):
    if isinstance(kind, type) and issubclass(kind, BaseModel) and kind not in found:
        found.append(kind)
        for field in kind.model_fields.values():
            models_under(field.annotation, found)
    for inner in typing.get_args(kind):
        models_under(inner, found)
    return found


def new(**fields):
    return {"messages": [HI | fields]}


def earlier(role, **fields):
    return {"messages": [{"id": "m", "role": role, "content": "Text"} | fields, HI]}


def answered(**fields):
    return {"messages": [{"id": "m", "role": "tool", "toolCallId": "c", "content": "Text"} | fields]}


def called(**fields):
    call = {"id": "c", "type": "function", "function": {"name": "f", "arguments": "{}"}}
    return earlier("assistant", toolCalls=[call | fields])


def both(**part):
    """A part, in the user's message and in a tool's result."""
    return [new(content=[part]), answered(content=[part])]


ABOUT = {"name": "MARK", "encryptedValue": "MARK", "metadata": NOTE, "subagentRunId": "MARK"}
MEDIA = {"id": "MARK", "metadata": NOTE, "source": LINK | {"value": URL}}
RESUME = {"interruptId": "i", "status": "resolved"}
AGUI_USED = {
    "RunAgentInput": {
        **{name: {name: "MARK"} for name in ("threadId", "runId", "parentRunId")},
        **{name: {name: NOTE} for name in ("state", "forwardedProps")},
    },
    "UserMessage": {
        name: new(**{name: value}) for name, value in (ABOUT | {"id": "MARK", "content": "MARK"}).items()
    },
    "ToolMessage": {
        name: answered(**{name: NOTE if name == "metadata" else "MARK"})
        for name in ("id", "content", "toolCallId", "error", "encryptedValue", "metadata", "subagentRunId")
    },
    "SystemMessage": {"content": earlier("system", content="MARK")},
    "DeveloperMessage": {"content": earlier("developer", content="MARK")},
    "AssistantMessage": {name: earlier("assistant", **{name: "MARK"}) for name in ("id", "content")},
    "ToolCall": {"id": called(id="MARK")},
    "FunctionCall": {
        "name": called(function={"name": "MARK", "arguments": "{}"}),
        "arguments": called(function={"name": "f", "arguments": json.dumps(NOTE)}),
    },
    "TextPart": {
        name: both(**{"type": "text", "text": "Hi", name: NOTE if name == "metadata" else "MARK"})
        for name in ("id", "text", "metadata")
    },
    **{
        f"{kind.title()}Part": {
            name: both(**{"type": kind, "source": LINK, name: MEDIA[name]}) for name in MEDIA
        }
        for kind in ("image", "audio", "video", "document")
    },
    **{
        f"{kind.title()}Source": {
            "value": both(type="image", source={"type": kind, "value": marked, "mimeType": "a/b"}),
            "mimeType": both(type="image", source={"type": kind, "value": plain, "mimeType": "a/MARK"}),
        }
        for kind, marked, plain in (("data", "MARK", "AAAA"), ("url", URL, LINK["value"]))
    },
    "Tool": {
        name: {"tools": [{"name": "f", name: value}]}
        for name, value in {
            "name": "MARK",
            "description": "MARK",
            "parameters": NOTE,
            "metadata": NOTE,
        }.items()
    },
    "Context": {
        name: {"context": [{"description": "d", "value": "v", name: "MARK"}]}
        for name in ("description", "value")
    },
    "ResumeEntry": {
        name: {"resume": [RESUME | {name: value}]}
        for name, value in {"interruptId": "MARK", "payload": NOTE, "metadata": NOTE}.items()
    },
}
AGUI_OTHERS = {
    # These choose how the rest is read, or only hold other models.
    "RunAgentInput": "protocolVersion messages tools context resume",
    "ResumeEntry": "status",
    # Refused.
    "FileSource": "value provider mimeType",
    # The manual lists these: they are a server's notes on its own output, which a client sends back.
    "AssistantMessage": "toolCalls name encryptedValue metadata subagentRunId",
    "ToolCall": "function encryptedValue metadata",
    "ReasoningMessage": "id content encryptedValue metadata subagentRunId",
    "ActivityMessage": "id activityType content metadata subagentRunId",
    # An instruction has no place for these.
    "SystemMessage": "id name encryptedValue metadata subagentRunId",
    "DeveloperMessage": "id name encryptedValue metadata subagentRunId",
}


@pytest.mark.parametrize("model", models_under(core.RunAgentInput, []), ids=lambda model: model.__name__)
def test_every_field_of_agui(model):
    used, others = AGUI_USED.get(model.__name__, {}), AGUI_OTHERS.get(model.__name__, "").split()
    fields = {field.alias or name for name, field in model.model_fields.items()} - {"type", "role"}
    assert fields == {*used, *others}
    for name, bodies in used.items():
        for body in bodies if isinstance(bodies, list) else [bodies]:
            assert fate(agui, body) == "used", name


def test_a_providers_file_id_is_refused_only_while_it_is_new():
    for body in both(type="image", source={"type": "file", "value": "MARK"}):
        assert fate(agui, body) == "refused"
        turn = agui({"messages": [*body["messages"], HI | {"id": "next"}]})
        assert "left out" in turn.history[0].parts[0]


def ai_sdk(body):
    return ChatRequest.model_validate({"id": "c"} | body).turn()


def ui_parts():
    """The field names of each kind of `UIMessage` part, from the installed package's own schema."""
    source = (Path(__file__).parent / "clients/node_modules/ai/dist/index.mjs").read_text("utf-8")
    schema = source[source.index("var uiMessagesSchema") :].partition("const messageSchema")[0]
    found = {}
    for kind, rest in re.findall(r'type: z\w*\.\S*?\("([\w-]+)"\)(.*?)\n\s*}\)', schema, re.DOTALL):
        found.setdefault(kind, set()).update(re.findall(r"^\s*(\w+): (?!z\w*\.never)", rest, re.MULTILINE))
    return found


def test_every_part_of_an_ai_sdk_users_message():
    kinds = ui_parts()
    assert {"text", "file", "data-", "tool-"} <= kinds.keys()
    shaped = {"url": URL, "mediaType": "a/MARK", "approval": {"id": "MARK"}}
    for kind, names in kinds.items():
        for name in names - {"providerExecuted"}:
            part = {"type": kind, "text": "Hi", "url": LINK["value"], name: shaped.get(name, "MARK")}
            message = {"id": "u", "role": "user", "parts": [{"type": "text", "text": "Hi"}, part]}
            assert fate(ai_sdk, {"messages": [message]}) == "used", (kind, name)


def test_every_field_of_an_ai_sdk_call():
    marked = {"toolCallId": "MARK", "toolName": "MARK", "input": NOTE, "output": NOTE}
    call = {"type": "dynamic-tool", "toolName": "f", "toolCallId": "c", "state": "output-available"}
    verdict = {"state": "approval-responded", "approval": {"id": "a", "approved": False, "reason": "MARK"}}
    hello = {"id": "u", "role": "user", "parts": [{"type": "text", "text": "Hi"}]}
    for fields in (
        *({name: marked[name]} for name in marked),
        {"state": "output-error", "errorText": "MARK"},
    ):
        assert (
            fate(ai_sdk, {"messages": [{"id": "m", "role": "assistant", "parts": [call | fields]}, hello]})
            == "used"
        )
    assert fate(ai_sdk, {"messages": [{"id": "m", "role": "assistant", "parts": [call | verdict]}]}) == "used"
    # The client only keeps these from a server's chunks, and `addToolOutput` cannot set them.
    echoed = (
        "toolMetadata callProviderMetadata resultProviderMetadata rawInput inputEncoding preliminary dynamic"
    )
    read = {*marked, "errorText", "approval", "state", "providerExecuted"}
    assert ui_parts()["tool-"] | ui_parts()["dynamic-tool"] == read | set(echoed.split())


def a2a(body):
    params = SendParams.model_validate(body)
    return params.message.turn(), params.values()


def test_every_field_of_an_a2a_message():
    def names(kind):
        return {field.json_name for field in kind.DESCRIPTOR.fields}

    message = {"messageId": "m", "parts": [{"text": "Hi"}]}
    shaped = {"metadata": NOTE, "url": URL}
    bodies = [
        {"message": message, name: shaped.get(name, "MARK")}
        for name in names(a2a_types.SendMessageRequest) - {"message", "configuration"}
    ]
    # The route acts on the fields that are left out here, as tests/server/test_a2a.py shows.
    for name in names(a2a_types.SendMessageConfiguration) - {
        "historyLength",
        "returnImmediately",
        "taskPushNotificationConfig",
    }:
        bodies.append({"message": message, "configuration": {name: "MARK"}})
    for name in names(a2a_types.Message) - {"role", "parts", "taskId"}:
        bodies.append({"message": message | {name: shaped.get(name, "MARK")}})
    for name in names(a2a_types.Part):
        base = {"mediaType": "a/b"} if name in ("text", "raw", "url", "data") else {"text": "Hi"}
        bodies.append({"message": message | {"parts": [base | {name: shaped.get(name, "MARK")}]}})
    assert [body for body in bodies if fate(a2a, body) != "used"] == []


def test_what_comes_with_an_a2a_answer():
    def reply(part):
        parts = [{"data": {"inputId": "i", "value": 1}}, part]
        params = SendParams.model_validate({"message": {"messageId": "m", "taskId": "t", "parts": parts}})
        return params.message.reply("c", ()), params.values()

    assert [fate(reply, part) for part in ({"text": "MARK"}, {"data": NOTE}, {"url": URL})] == [
        "used",
        "used",
        "refused",
    ]


def test_every_field_of_looopy():
    def read(body):
        return TaskInput.model_validate({"message": {"content": "Hi"}} | body).turn()

    bodies = {
        "contextId": "MARK",
        "message": {"content": "MARK"},
        "tools": [{"name": "MARK"}],
        "metadata": NOTE,
    }
    assert TaskInput.model_json_schema()["properties"].keys() <= bodies.keys()
    assert {fate(read, {name: value}) for name, value in bodies.items()} == {"used"}
    assert fate(read, {"message": {"content": "Hi", "metadata": NOTE}}) == "used"


PREFIXES = Settings(file_prefixes=" GS://uploads, file:///srv/public/ ").file_prefixes


@pytest.mark.parametrize(
    "url", ["gs://uploads/a.pdf", "GS://uploads/2026/a b..c.pdf", "file:///srv/public/a.pdf"]
)
def test_a_file_in_a_listed_folder(url):
    assert inbound.file_from_url(url, None, prefixes=PREFIXES).url == url.replace("GS:", "gs:")
    with pytest.raises(RequestError, match="FOOTLIGHTS_FILE_PREFIXES"):
        inbound.file_from_url(url, None)


@pytest.mark.parametrize(
    "path",
    ["-private/a", "@other/a", "", "/", "/../b/a", "/x/../../a", "/%2e%2E/a", "/%252e%252e/a",
     "/%25252e%25252e/a", "/..%2fa", "/..\\a", "//a", "/..;/a", "/..?a", "/.\t./a"],
)  # fmt: skip
def test_a_folder_cannot_be_left(path):
    with pytest.raises(RequestError):
        inbound.file_from_url(f"gs://uploads{path}", "application/pdf", prefixes=PREFIXES)


@pytest.mark.parametrize("prefix", ["uploads", "gs://uploads/*"])
def test_a_prefix_must_be_a_folders_url(prefix):
    with pytest.raises(ConfigError, match="FOOTLIGHTS_FILE_PREFIXES"):
        Settings.load(file_prefixes=prefix)
