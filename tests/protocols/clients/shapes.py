"""Pipelines of every shape, with the messages that a user should end up with, for any client to be tried on.

Whatever must stay on the server holds the word in `HIDDEN`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from google.adk import Context, Event
from google.adk.agents import BaseAgent
from google.adk.tools.agent_tool import AgentTool
from google.adk.workflow import DEFAULT_ROUTE, JoinNode, Workflow, node

from footlights.testing import Call, Thought, user_text
from tests.support.agents import agent, chain, loop, parallel, sequence

HIDDEN = "backstage"


@dataclass(frozen=True)
class Shape:
    build: Callable
    texts: list[str]
    ordered: bool


SHAPES = {}


def shows(*texts, ordered=True):
    def register(build):
        SHAPES[build.__name__] = Shape(build, list(texts), ordered)
        return build

    return register


def hidden(name, **options):
    return agent(name, [Thought(f"{HIDDEN} thought"), f"{HIDDEN} text"], output_key=f"{name}_said", **options)


def slow(name, text):
    """Slow enough for its words to fall between a parallel speaker's."""
    return agent(name, text, delay=0.02)


class InOrder(BaseAgent):
    async def _run_async_impl(self, ctx):
        for child in self.sub_agents:
            async for event in child.run_async(ctx):
                yield event


@shows("solo speaks.")
def lone_agent():
    return agent("solo")


@shows("last speaks.")
def a_sequence():
    return sequence(hidden("first"), hidden("second"), agent("last"))


@shows("one two three four", "un deux trois quatre", ordered=False)
def parallel_speakers():
    return parallel(slow("english", "one two three four"), slow("french", "un deux trois quatre"))


@shows("one two three four", "un deux trois quatre", ordered=False)
def parallel_speakers_of_one_name():
    left = chain(slow("twin", "one two three four"), name="left")
    right = chain(slow("twin", "un deux trois quatre"), name="right")
    join = JoinNode(name="join")
    return Workflow(name="flow", edges=[("START", left, join), ("START", right, join)])


@shows("one two three four", "un deux trois quatre", ordered=False)
def parallel_sequences_with_one_name():
    left = sequence(slow("twin", "one two three four"), name="left")
    return parallel(left, sequence(slow("twin", "un deux trois quatre"), name="right"))


@shows("Final draft.")
def closing_loop():
    return loop(agent("writer", f"{HIDDEN} draft", "Final draft."), hidden("critic"))


@shows("editor speaks.")
def loop_before_a_speaker():
    return sequence(loop(hidden("writer"), hidden("critic")), agent("editor"))


@shows("child speaks.")
def custom_agent():
    return InOrder(name="custom", sub_agents=[agent("child")])


@shows("One moment.", "billing speaks.")
def transfer():
    handover = ["One moment.", Call("transfer_to_agent", agent_name="billing")]
    return agent("desk", handover, sub_agents=[agent("billing")])


@shows("The expert agrees.")
def agent_tool():
    return agent(
        "desk", Call("expert", request="Well?"), "The expert agrees.", tools=[AgentTool(hidden("expert"))]
    )


@shows("booking speaks.")
def routes():
    def route():
        return Event(route="book")

    return chain(hidden("classifier"), route, {"book": agent("booking"), DEFAULT_ROUTE: hidden("info")})


@shows("summary speaks.")
def fan_out_and_join():
    return chain((hidden("flights"), hidden("hotels")), JoinNode(name="join"), agent("summary"))


@shows("publisher speaks.")
def cycle():
    verdicts = iter(["again", "again", "done"])

    def review():
        return Event(route=next(verdicts))

    writer = hidden("writer")
    return chain(writer, review, {"again": writer, "done": agent("publisher")})


@shows("[redacted] text")
def function_nodes():
    def prepare():
        return f"{HIDDEN} input"

    def redact(node_input: str):
        return node_input.replace(HIDDEN, "[redacted]")

    return chain(prepare, hidden("writer"), redact)


@shows("writer speaks.")
def silent_function_last():
    def record():
        return None

    return chain(agent("writer"), record)


@shows("Visit Oslo.", "Visit Lima.", "Visit Pune.")
def parallel_worker():
    def cities():
        return ["Oslo", "Lima", "Pune"]

    return chain(cities, agent("guide", lambda request: f"Visit {user_text(request)}.", parallel_worker=True))


@shows("Asked 2 helpers.")
def run_time_children():
    @node(rerun_on_resume=True)
    async def delegate(ctx: Context):
        answers = [await ctx.run_node(hidden(f"helper_{n}"), "Well?") for n in range(2)]
        return f"Asked {len(answers)} helpers."

    return chain(delegate)


@shows("one two three", "un deux trois", ordered=False)
def composites_in_composites():
    research = parallel(hidden("web"), loop(hidden("digger")), name="research")
    french = sequence(hidden("translator"), slow("french", "un deux trois"), name="translation")
    return sequence(research, parallel(slow("english", "one two three"), french))


@shows("billing speaks.")
def composites_in_workflows():
    desk = agent("desk", Call("transfer_to_agent", agent_name="billing"), sub_agents=[agent("billing")])
    research = chain(hidden("planner"), parallel(hidden("web"), hidden("archive")), name="research")
    return chain(research, chain(sequence(hidden("planner"), desk), name="reply"))
