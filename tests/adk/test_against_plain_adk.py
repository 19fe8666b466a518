"""Across ADK's features, models are asked the same and tools do the same as on a bare `Runner`."""

import pytest
from google.adk.agents import BaseAgent, RunConfig
from google.adk.agents.context_cache_config import ContextCacheConfig
from google.adk.apps import App
from google.adk.apps.app import EventsCompactionConfig
from google.adk.apps.llm_event_summarizer import LlmEventSummarizer
from google.adk.code_executors import BaseCodeExecutor
from google.adk.code_executors.code_execution_utils import CodeExecutionResult, File
from google.adk.events import Event
from google.adk.models import LlmResponse
from google.adk.planners import BuiltInPlanner, PlanReActPlanner
from google.adk.plugins import BasePlugin
from google.adk.plugins.context_filter_plugin import ContextFilterPlugin
from google.adk.plugins.global_instruction_plugin import GlobalInstructionPlugin
from google.adk.plugins.reflect_retry_tool_plugin import ReflectAndRetryToolPlugin
from google.adk.sessions.base_session_service import GetSessionConfig
from google.adk.tools import AgentTool, exit_loop, load_artifacts, load_memory, preload_memory
from google.genai import types
from pydantic import BaseModel

from footlights.testing import Call, Thought, tool_results, user_text
from tests.support.agents import chain, loop, parallel, sequence
from tests.support.plain_adk import NEW_CONVERSATION, Edit, assert_same

TURNS = ["one", "two", "three", Edit(1, "four"), "five"]


def app(root, **options):
    return App(name="main", root_agent=root, **options)


def after(call):
    """A script that makes a call, and answers once it has the result."""
    return lambda request: f"Did {user_text(request)}." if tool_results(request) else call


def counter(trace, name="counter", **options):
    def count(tool_context):
        for key in ("n", "user:n", "app:n", "temp:n"):
            tool_context.state[key] = (tool_context.state.get(key) or 0) + 1
            trace.did.append((key, tool_context.state[key]))
        return {"n": tool_context.state["n"]}

    instruction = "{n?} {user:n?} {app:n?} {temp:n?}"
    return trace.agent(name, after(Call("count")), tools=[count], instruction=instruction, **options)


def transfer(name):
    return Call("transfer_to_agent", agent_name=name)


def state_prefixes(trace):
    return sequence(counter(trace, output_key="temp:said"), trace.agent("b", instruction="{temp:said} {n}"))


def planners(trace):
    plan = "/*PLANNING*/ Think. /*FINAL_ANSWER*/ Yes."
    thinking = BuiltInPlanner(thinking_config=types.ThinkingConfig(include_thoughts=True))
    return sequence(
        trace.agent("a", plan, planner=PlanReActPlanner(), output_key="a"),
        trace.agent("b", [Thought("Hmm."), "No."], planner=thinking, output_key="b"),
    )


def code_executor(trace):
    class Executor(BaseCodeExecutor):
        def execute_code(self, invocation_context, code_execution_input):
            trace.did.append(code_execution_input.code)
            return CodeExecutionResult(stdout="2", output_files=[File("out.csv", "MSwy", "text/csv")])

    return trace.agent(
        "a", *["So:\n```python\nprint(1 + 1)\n```\nMore.", "Two."] * 5, code_executor=Executor()
    )


def callbacks(trace):
    def note(moment):
        return lambda **given: trace.did.append(moment)

    def skip(callback_context):
        return (
            types.ModelContent("Skipped.") if callback_context.user_content.parts[0].text == "three" else None
        )

    def cached(callback_context, llm_request):
        return LlmResponse(content=types.ModelContent("Cached.")) if user_text(llm_request) == "one" else None

    def shout(callback_context, llm_response):
        trace.did.append("after_model")
        if text := llm_response.content.parts[0].text:
            llm_response.content.parts[0].text = text.upper()

    first = counter(
        trace,
        before_agent_callback=skip,
        before_model_callback=cached,
        after_model_callback=shout,
        before_tool_callback=note("before_tool"),
        after_tool_callback=lambda tool_response, **_: tool_response | {"checked": True},
        after_agent_callback=lambda callback_context: types.ModelContent("A footer."),
    )
    return sequence(first, trace.agent("b"), after_agent_callback=note("after_all"))


def plugins(trace):
    class Own(BasePlugin):
        async def on_user_message_callback(self, *, invocation_context, user_message):
            return types.Content(role="user", parts=[types.Part(text=user_message.parts[0].text.upper())])

        async def before_run_callback(self, *, invocation_context):
            is_closed = invocation_context.user_content.parts[0].text == "THREE"
            return types.ModelContent("Closed.") if is_closed else None

        async def on_event_callback(self, *, invocation_context, event):
            if event.content and not event.partial:
                trace.did.append(event.author)

        async def after_run_callback(self, *, invocation_context):
            trace.did.append("after_run")

    stock = [GlobalInstructionPlugin("Be brief."), ContextFilterPlugin(num_invocations_to_keep=2)]
    return app(counter(trace), plugins=[Own("own"), *stock])


def reflect_and_retry(trace):
    def flaky():
        trace.did.append("flaky")
        raise ValueError("Try again.")

    return app(trace.agent("a", after(Call("flaky")), tools=[flaky]), plugins=[ReflectAndRetryToolPlugin()])


def transfers(trace):
    helper = trace.agent("helper", "Helped.", "Helped again.", transfer("desk"), "Back.")
    return trace.agent("desk", transfer("helper"), "At the desk.", sub_agents=[helper])


def transfer_to_a_sequence(trace):
    steps = sequence(counter(trace), trace.agent("b"), name="steps")
    return trace.agent("desk", transfer("steps"), sub_agents=[steps])


def transfer_with_no_way_back(trace):
    helper = trace.agent("helper", disallow_transfer_to_parent=True, disallow_transfer_to_peers=True)
    return trace.agent("desk", transfer("helper"), sub_agents=[helper])


def single_turn_agent(trace):
    helper = counter(trace, "helper", mode="single_turn")
    return trace.agent("desk", after(Call("helper", request="Count")), sub_agents=[helper])


def task_agent(trace):
    helper = trace.agent("helper", *["Which one?", Call("finish_task", result="That one.")] * 3, mode="task")
    return trace.agent("desk", after(Call("helper", request="Ask")), sub_agents=[helper])


def agent_tool(trace):
    return trace.agent("desk", after(Call("counter", request="Count")), tools=[AgentTool(counter(trace))])


def output_schema(trace):
    class Form(BaseModel):
        n: int

    form = trace.agent("a", '{"n": 1}', output_schema=Form, output_key="form", include_contents="none")
    return sequence(form, trace.agent("b", instruction="{form}"))


def composites(trace):
    judge = trace.agent("judge", *["Again.", Call("exit_loop")] * 5, tools=[exit_loop])
    return sequence(loop(counter(trace), judge, times=3), parallel(trace.agent("p")), trace.agent("last"))


def custom_agent(trace):
    class Twice(BaseAgent):
        async def _run_async_impl(self, ctx):
            for round_ in range(2):
                yield Event(author=self.name, invocation_id=ctx.invocation_id, state={"round": round_})
                async for event in self.sub_agents[0].run_async(ctx):
                    yield event

    return Twice(name="twice", sub_agents=[counter(trace)])


def workflow(trace):
    def shout(node_input):
        trace.did.append(node_input)
        return node_input.upper()

    return chain(counter(trace), shout, trace.agent("b", include_contents="default"))


def compacted(root, trace, **options):
    summarizer = LlmEventSummarizer(trace.model("summarizer", "They talked."))
    return app(root, events_compaction_config=EventsCompactionConfig(summarizer=summarizer, **options))


def compaction(trace):
    return compacted(counter(trace), trace, compaction_interval=2, overlap_size=1)


def compaction_by_tokens(trace):
    # Any other size differs, as docs/extending.md says: ADK counts a resumable run's notes of progress.
    limits = {"token_threshold": 8, "event_retention_size": 0}
    return compacted(sequence(counter(trace), trace.agent("b")), trace, **limits)


def context_cache(trace):
    root = trace.agent("a", static_instruction="You count.", instruction="{said?}", output_key="said")
    return app(root, context_cache_config=ContextCacheConfig(min_tokens=1, ttl_seconds=60))


def artifacts(trace):
    async def save(tool_context):
        text = tool_context.user_content.parts[0].text
        for name in ("note", f"{text}.txt", "user:note"):
            trace.did.append(await tool_context.load_artifact(name))
            trace.did.append(await tool_context.save_artifact(name, types.Part(text=text)))

    script = [Call("save"), Call("load_artifacts", artifact_names=["note", "user:note"]), "Saved."]
    return trace.agent("a", *script * 5, tools=[save, load_artifacts], instruction="{artifact.note?}")


def memory(trace):
    async def remember(callback_context):
        await callback_context.add_session_to_memory()

    script = [Call("load_memory", query="one two four"), "Found."] * 4
    return trace.agent("a", *script, tools=[load_memory, preload_memory], after_agent_callback=remember)


FEATURES = [
    *(state_prefixes, planners, code_executor, callbacks, plugins, reflect_and_retry, output_schema),
    *(transfers, transfer_to_a_sequence, transfer_with_no_way_back, single_turn_agent, agent_tool),
    *(composites, custom_agent, workflow, compaction, compaction_by_tokens, context_cache, artifacts),
]


@pytest.mark.parametrize("build", FEATURES)
async def test_a_conversation_with_an_edit(serve, database_url, build):
    await assert_same(serve, database_url, build, TURNS)


async def test_a_task_agent(serve, database_url):
    await assert_same(serve, database_url, task_agent, ["one", "two", "three", "four", Edit(2, "five")])


@pytest.mark.parametrize("build", [memory, state_prefixes, artifacts])
async def test_a_second_conversation(serve, database_url, build):
    await assert_same(serve, database_url, build, ["one", "two", Edit(1, "four"), NEW_CONVERSATION, "one"])


@pytest.mark.parametrize(("build", "count"), [(counter, 8), (composites, 10), (workflow, 12), (counter, 0)])
async def test_only_recent_events_are_read(serve, database_url, build, count):
    config = RunConfig(get_session_config=GetSessionConfig(num_recent_events=count))
    await assert_same(serve, database_url, build, ["one", "two", "three", "four"], config)
