"""What a client sends besides its words reaches the pipeline's code, and nothing that is trusted."""

import base64

from google.adk.plugins.save_files_as_artifacts_plugin import SaveFilesAsArtifactsPlugin
from google.adk.tools import FunctionTool

from footlights import Hooks, client_values, request_values
from footlights.testing import Call, tool_results
from tests.support import a2a
from tests.support.agents import agent
from tests.support.turns import turn_body
from tests.support.wire import user_message
from tests.tasks.conversations.support import YES, Thread, interrupts


def caller(tool, name):
    return agent("a", lambda request: "Done." if tool_results(request) else Call(name), tools=[tool])


def test_tools_read_each_protocols_own_fields(serve):
    seen = []

    def look(tool_context):
        assert (request_values(), tool_context.state.to_dict()) == ({"role": "guest"}, {})
        seen.append((client_values(), dict(tool_context.custom_metadata)))

    client = serve(caller(look, "look"), {"hooks": Hooks(request_values=lambda _: {"role": "guest"})})
    claim = {"role": "admin"}
    message = {"id": "m", "role": "user", "parts": [{"type": "text", "text": "Hi"}], "metadata": claim}
    client.post("agui", json=turn_body("agui", context="c", forwardedProps=claim, state=[]))
    client.post("ai-sdk", json={"id": "c", "message": message, **claim})
    a2a.Peer(client).post("SendMessage", message=a2a.message(contextId="c"), metadata=claim)
    client.post("tasks", json=turn_body("tasks", context="c"))
    nothing = {"body": {}, "message": {}}
    assert seen == [
        (nothing | {"body": {"forwardedProps": claim}}, {}),
        ({"body": claim, "message": {"metadata": claim}}, {}),
        (nothing | {"a2a_metadata": claim}, {"a2a_metadata": claim}),
        (nothing, {}),
    ]


def test_the_values_survive_a_pause_on_another_replica(serve):
    seen = []

    def book():
        seen.append(client_values()["body"]["forwardedProps"])

    root = caller(FunctionTool(book, require_confirmation=True), "book")
    thread = Thread(serve(root))
    [asked] = interrupts(thread.say("Book.", forwardedProps={"seat": 1, "meal": "fish"}))
    thread.client, thread.fields = serve(root), {"forwardedProps": {"seat": 2}}
    thread.resume((asked, YES))
    assert seen == [{"seat": 2, "meal": "fish"}]


def test_an_upload_keeps_its_name(serve):
    seen = []

    async def read(tool_context):
        seen.append((await tool_context.load_artifact("minutes.txt")).inline_data.data)

    client = serve(caller(read, "read"), {"plugins": [SaveFilesAsArtifactsPlugin()]})
    source = {"type": "data", "value": base64.b64encode(b"Agreed.").decode(), "mimeType": "text/plain"}
    stream = client.agui([{"type": "document", "source": source, "metadata": {"filename": "minutes.txt"}}])
    assert (seen, "pending_delta" in stream.raw) == ([b"Agreed."], False)


def test_listed_folders_and_messages_sent_together(serve):
    root = agent("a")
    thread = Thread(serve(root, file_prefixes="gs://uploads/"))
    thread.say([{"type": "document", "source": {"type": "url", "value": "gs://uploads/a.pdf"}}])
    thread.messages.append(user_message("One."))
    thread.say("Two.")
    first, *rest = (content.parts[0] for content in root.model.requests[-1].contents)
    assert first.file_data.file_uri == "gs://uploads/a.pdf"
    assert [part.text for part in rest] == ["a speaks.", "One.", "Two."]
