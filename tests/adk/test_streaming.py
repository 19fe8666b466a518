"""The levers that save CPU change how a reply is cut into pieces, and nothing else."""

import asyncio
import threading

import pytest
from google.adk.agents import BaseAgent, LlmAgent, RunConfig
from google.adk.plugins import BasePlugin
from google.adk.telemetry import TelemetryConfig

from footlights import Pipeline, step
from footlights.testing import Call, Finish, Pause, ScriptedModel, Thought, tool_results
from tests.support.agents import agent, chain, sequence
from tests.support.stored import session_events
from tests.support.wire import task_body, until

UNTUNED = {"stream_hidden": True, "merge_seconds": 0}
WORDS = " ".join(map(str, range(60)))


class Noting(ScriptedModel):
    """Notes whether it was asked to stream, and signs a piece of its reply."""

    asked: list = []  # noqa: RUF012 - pydantic copies it.

    async def generate_content_async(self, llm_request, stream=False):
        self.asked.append(stream)
        async for response in super().generate_content_async(llm_request, stream):
            for part in response.content.parts if response.content else []:
                if part.text in ("30 ", WORDS):
                    part.thought_signature = b"signed"
            yield response


def worker(name, ending=WORDS, **options):
    def note(word: str):
        return {"noted": word}

    def script(request):
        return (
            [Thought("So " * 20), WORDS, ending][: 2 if ending is WORDS else 3]
            if tool_results(request)
            else [Thought("Hm " * 20), "Wait.", Call("note", word="x")]
        )

    return LlmAgent(name=name, model=Noting(script), tools=[note], **options)


def outcome(serve, path, root, **settings):
    """All that a run leaves, but for its ids, times and the size of its deltas."""
    client = serve(root, database_url=f"sqlite:///{path}", **settings)
    stream = client.say()
    keep = ("kind", "content", "finishReason", "toolName", "arguments", "result", "status")
    frames = [frame for frame in stream if frame.kind not in ("content-delta", "thought-stream")]
    stored = session_events(path)
    parts = [part for event in stored for part in event.get("content", {}).get("parts", [])]
    return {
        "frames": [{key: frame.data.get(key) for key in keep} for frame in frames],
        "text": stream.messages,
        "thoughts": "".join(frame["content"] for frame in stream.of("thought-stream")),
        "summary": [stream[-1]["metadata"].get(key) for key in ("code", "tokensUsed")],
        "session": [(part.get("text"), part.get("thought"), part.get("thought_signature")) for part in parts],
    }, len(stream.of("content-delta"))


@pytest.mark.parametrize("shape", [sequence, chain, lambda a, b: step(a) >> b])
@pytest.mark.parametrize(
    "ending", [WORDS, OSError("down"), Finish("MAX_TOKENS")], ids=["whole", "error", "cut"]
)
@pytest.mark.parametrize(
    "options", [{}, {"after_model_callback": lambda **_: None}], ids=["plain", "callback"]
)
def test_tuned_and_untuned_runs_end_the_same(serve, tmp_path, shape, ending, options):
    def root():
        return shape(worker("hidden"), worker("shown", ending, **options))

    tuned, few = outcome(serve, tmp_path / "a.db", root())
    untuned, many = outcome(serve, tmp_path / "b.db", root(), **UNTUNED)
    assert tuned == untuned
    assert (tuned["text"], many) == (["Wait.", WORDS], 61)
    assert few < many
    assert any(signature for *_, signature in tuned["session"])


def test_only_agents_whose_pieces_are_sent_are_asked_for_them(serve):
    def asked(config, **settings):
        agents = [worker(name) for name in ("hidden", "held", "last")]
        serve(
            Pipeline(agents[0] >> (step(agents[1]) // agent("spare")).show() >> agents[2], **config),
            **settings,
        ).say()
        assert all("canonical_model_async" not in vars(each) for each in agents)
        assert all("generate_content_async" not in vars(each.model) for each in agents)
        return [each.model.asked[0] for each in agents]

    assert asked({}) == [False, False, True]
    assert asked({}, stream_hidden=True) == [True, True, True]
    assert asked({"policy": "progressive"}) == [True, False, True]
    assert asked({"nodes": {"hidden": {"stream": True}, "last": {"stream": False}}}) == [True, False, False]


def test_text_is_flushed_though_no_token_follows_and_stop_reaches_the_model(serve):
    closed = threading.Event()

    class Stalling(ScriptedModel):
        async def generate_content_async(self, llm_request, stream=False):
            try:
                async for response in super().generate_content_async(llm_request, stream):
                    yield response
            except asyncio.CancelledError:
                closed.set()
                raise

    client = serve(LlmAgent(name="a", model=Stalling(["one two three", Pause(60)])))
    with client.live("POST", "tasks", json=task_body("Hi")) as frames:
        seen = until(frames, "content-delta")
        text = seen[-1]["delta"]
        while text != "one two three":
            text += next(frames)["delta"]
        client.post(f"tasks/{seen[0]['taskId']}/cancel")
    assert closed.is_set()


def test_the_users_code_still_gets_to_change_every_piece(serve):
    def censor(content):
        for part in content.parts if content else []:
            part.text = part.text.replace("secret", "***")

    class Plugin(BasePlugin):
        async def on_event_callback(self, *, invocation_context, event):
            censor(event.content)

    class Wrapper(BaseAgent):
        async def _run_async_impl(self, ctx):
            async for event in self.sub_agents[0].run_async(ctx):
                censor(event.content)
                yield event

    def teller(**options):
        return agent("a", "a secret here", **options)

    clients = [
        serve(
            teller(after_model_callback=lambda callback_context, llm_response: censor(llm_response.content))
        ),
        serve(teller(), {"plugins": [Plugin("censor")]}),
        serve(Wrapper(name="wrapper", sub_agents=[sequence(teller())])),
    ]
    assert [client.say().messages for client in clients] == [["a *** here"]] * 3


def test_a_run_has_one_telemetry_config_which_is_the_authors_if_there_is_one(serve):
    def seen(run_config):
        configs = []

        async def note(callback_context):
            configs.append(callback_context.run_config.telemetry)

        agents = [agent(name, before_agent_callback=note) for name in "ab"]
        serve(sequence(*agents), {"run_config": run_config}).say()
        return configs

    first, second = seen(RunConfig())
    assert first is second
    assert first == TelemetryConfig()
    own = TelemetryConfig(genai_semconv_stability_opt_in="stable")
    assert seen(RunConfig(telemetry=own)) == [own, own]
