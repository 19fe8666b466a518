"""A client's tool through ADK's real Gemini client, which talks to a stand-in on loopback."""

import json

from fastapi import FastAPI, Request, Response
from google.adk.agents import LlmAgent
from google.adk.models import Gemini

from tests.support.servers import running
from tests.tasks.conversations.ordering import StrictThread
from tests.tasks.conversations.test_client_tools import PAINT, SCHEMA

ARGS = {"style": {"border_top": "1px", "$ref": "none"}}


def test_a_zod_schema_and_the_arguments_pass_intact(serve, monkeypatch):
    app, bodies = FastAPI(), []

    @app.post("/{path:path}")
    async def generate(request: Request):
        bodies.append(await request.json())
        part = {"text": "Painted."} if bodies[1:] else {"functionCall": {"name": "paint", "args": ARGS}}
        reply = {"candidates": [{"content": {"role": "model", "parts": [part]}, "finishReason": "STOP"}]}
        return Response(f"data: {json.dumps(reply)}\n\n", media_type="text/event-stream")

    monkeypatch.setenv("GOOGLE_API_KEY", "unused")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    for name in ("GOOGLE_GENAI_USE_VERTEXAI", "GOOGLE_GENAI_USE_ENTERPRISE"):
        monkeypatch.delenv(name, raising=False)
    with running(app) as origin:
        root = LlmAgent(name="a", model=Gemini(model="gemini-2.5-flash", base_url=origin))
        thread = StrictThread(serve(root), tools=[PAINT])
        thread.say("Paint it")
        [(call_id, call)] = thread.calls.items()
        thread.result(call_id, '{"painted": true}')
        assert (json.loads(call["arguments"]), thread.run().messages) == (ARGS, ["Painted."])
    [declared] = bodies[0]["tools"][0]["functionDeclarations"]
    schema = declared.get("parametersJsonSchema") or declared["parameters_json_schema"]
    assert schema == {key: value for key, value in SCHEMA.items() if key != "$schema"}
    assert bodies[1]["contents"][-1]["parts"][0]["functionResponse"]["response"] == {"painted": True}
