"""Requests for input, long-running tools and sign-ins."""

from urllib.parse import parse_qs, urlsplit

import pytest
from fastapi import FastAPI, Request
from fastapi.openapi.models import OAuth2
from google.adk.auth import AuthConfig, AuthCredential, OAuth2Auth
from google.adk.events import RequestInput
from google.adk.tools import LongRunningFunctionTool, request_input
from pydantic import BaseModel

from footlights import Pipeline
from footlights.testing import Call, tool_results
from tests.support.agents import agent, asks_for_key, chain, sequence
from tests.support.servers import running
from tests.support.wire import Stream
from tests.tasks.conversations.support import Tally, Thread, answer, interrupts


class Seat(BaseModel):
    row: int


def asking(schema=None):
    def ask():
        return RequestInput(message="Which seat?", response_schema=schema)

    def echo(node_input):
        return repr(node_input)

    return ask, echo


def test_an_answer_that_breaks_its_schema_leaves_the_question_open(serve):
    tally = Tally()
    client = serve(chain(tally.speaker("before"), *asking(Seat)))
    [asked] = client.say().of("input-required")
    assert (asked["prompt"], asked["schema"]["required"]) == ("Which seat?", ["row"])
    refused = answer(client, asked, {"value": {"row": "front"}})
    assert (refused.status_code, "$.row" in refused.json()["detail"]) == (422, True)
    resumed = Stream(answer(client, asked, {"row": 12}))
    assert (resumed.messages, tally) == (["{'row': 12}"], {"before": 1})
    assert len(resumed.of("task-complete")) == 3


@pytest.mark.parametrize("value", ["12", "007", "aisle", 12, False, {"result": 1}, []])
def test_a_free_answer_arrives_as_it_was_given(serve, value):
    thread = Thread(serve(chain(*asking())))
    assert thread.resume((*interrupts(thread.say("Hi")), value)).messages == [repr(value)]


def test_a_question_from_a_silent_node_is_asked_and_cancelling_it_ends_the_task(serve):
    thread = Thread(serve(Pipeline(chain(*asking()), nodes={"ask": "silent"})))
    [asked] = interrupts(thread.say("Hi"))
    assert (asked["reason"], "metadata" in asked) == ("input_required", False)
    stream = thread.run(resume=[{"interruptId": asked["id"], "status": "cancelled"}])
    assert stream[-1]["outcome"] == {"type": "cancelled"}


def test_a_model_can_ask(serve):
    def script(request):
        return str(tool_results(request) or "") or Call("adk_request_input", message="Your name?")

    thread = Thread(serve(agent("a", script, tools=[request_input])))
    [asked] = interrupts(thread.say("Hi"))
    assert "Ada" in thread.resume((asked, "Ada")).messages[0]


@pytest.mark.parametrize("hidden", [False, True])
def test_a_long_running_tool_waits_for_its_result(serve, hidden):
    tally = Tally()

    def export():
        tally["export"] += 1
        return {"job": "JOB"}

    def script(request):
        result = tool_results(request).get("export")
        return Call("export") if result is None else f"Got {sorted(result)}."

    worker = agent("worker", script, tools=[LongRunningFunctionTool(export)])
    thread = Thread(serve(sequence(worker, tally.speaker("after")) if hidden else worker))
    paused = thread.say("Hi")
    [asked] = interrupts(paused)
    assert ("JOB" in paused.raw, tally) == (not hidden, {"export": 1})
    assert thread.resume((asked, {"url": "done"})).messages == ["after speaks." if hidden else "Got ['url']."]
    assert tally["export"] == 1
    thread.assert_reloads_the_same()


@pytest.fixture
def provider():
    app = FastAPI()

    @app.post("/token")
    async def token(request: Request):
        assert (await request.form())["code"] == "SECRET-code"
        secrets = {"access_token": "SECRET-access", "refresh_token": "SECRET-refresh"}
        return secrets | {"token_type": "Bearer", "expires_at": 4_102_444_800}

    with running(app) as origin:
        yield origin


def test_a_sign_in_goes_through_and_no_secret_is_sent_or_logged(serve, provider, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    flow = {
        "authorizationUrl": f"{provider}/authorize",
        "tokenUrl": f"{provider}/token",
        "scopes": {"read": ""},
    }
    config = AuthConfig(
        auth_scheme=OAuth2(flows={"authorizationCode": flow}),
        raw_auth_credential=AuthCredential(
            auth_type="oauth2",
            oauth2=OAuth2Auth(
                client_id="app", client_secret="SECRET-client", redirect_uri="http://127.0.0.1/back"
            ),
        ),
    )
    tokens = []

    def calendar(tool_context):
        if not (credential := tool_context.get_auth_response(config)):
            return tool_context.request_credential(config)
        tokens.append(credential.oauth2.access_token)
        tool_context.state["kept"] = credential.model_dump()
        tool_context.state["kept_as_text"] = credential.model_dump_json()
        return {"events": 3, "access_token": credential.oauth2.access_token}

    script = lambda request: "Three events." if tool_results(request) else Call("calendar")  # noqa: E731
    client = serve(agent("a", script, tools=[calendar]), dev=True)
    paused = client.say(context="c")
    [asked] = paused.of("auth-required")
    assert (asked["authType"], asked["scopes"], paused[-1]["status"]) == ("oauth2", ["read"], "waiting-auth")
    [state] = parse_qs(urlsplit(asked["authUrl"]).query)["state"]
    assert answer(client, asked, {"value": "http://127.0.0.1/back?code=x&state=forged"}).status_code == 422
    resumed = Stream(
        answer(client, asked, {"value": f"http://127.0.0.1/back?code=SECRET-code&state={state}"})
    )
    assert (resumed.messages, tokens, len(resumed.of("auth-completed"))) == (
        ["Three events."],
        ["SECRET-access"],
        1,
    )
    assert resumed.of("auth-completed")[0]["metadata"] == {"expiresAt": "2100-01-01T00:00:00.000Z"}
    others = client.get("contexts/c/trace").text + client.get("agui/state_snapshot/c").text
    assert "SECRET" not in paused.raw + resumed.raw + others


def test_a_node_can_ask_for_a_key(serve):
    thread = Thread(serve(chain(asks_for_key()), dev=True))
    [asked] = interrupts(thread.say("Hi"))
    assert (asked["reason"], asked["metadata"]["authType"]) == ("auth_required", "api-key")
    assert thread.resume((asked, {"apiKey": " SECRET\n"})).messages == ["The key has 6 letters."]
    assert "SECRET" not in thread.client.get(f"contexts/{thread.id}/trace").text
