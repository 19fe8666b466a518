"""The user's program, which stays the same while Footlights is upgraded under it.

Every recorded database was written by these pipelines, so add to them but do not change them. Each model
answers from its request alone, as it must after a restart. All that a user may not see says SECRET.
"""

from collections import defaultdict
from contextlib import ExitStack, contextmanager

from google.adk.agents import LlmAgent, SequentialAgent
from google.adk.events import RequestInput
from google.adk.tools import FunctionTool
from google.genai import types

from footlights import Agent, Gateway, Hooks, Pipeline, Route, Settings, emit, loop_until
from footlights.testing import Call, Pause, ScriptedModel, Thought, tool_results, user_text
from tests.support.servers import running
from tests.support.wire import Client

PICTURE = b"\x89PNG\r\n\x1a\n\x00\xff"
USER, OPERATOR = ({"Authorization": f"Bearer {name}-key"} for name in ("ada", "root"))


class Program:
    """`asked` has each agent's requests, and `booked` the seats. In an `outage`, one model is down."""

    def __init__(self, outage=False):
        self.outage = outage
        self.asked = defaultdict(list)
        self.booked = []

    @contextmanager
    def serving(self, database_url):
        """Gives a client for each pipeline, by name."""
        pipelines = {
            each.__name__: each() for each in (self.essay, self.booking, self.form, self.news, self.desk)
        }
        settings = Settings(database_url=database_url, api_keys="ada:ada-key,root:root-key", operators="root")
        hooks = Hooks(initial_state=lambda _: {"customer": "SECRET-7"})
        with running(Gateway(pipelines, settings=settings, hooks=hooks)) as origin, ExitStack() as stack:
            yield {name: stack.enter_context(Client(origin, name, headers=USER)) for name in pipelines}

    def agent(self, name, reply, kind=Agent, **options):
        def script(request):
            self.asked[name].append(request)
            return reply(request) if callable(reply) else reply

        return kind(name=name, model=ScriptedModel(script), **options)

    def essay(self):
        """A hidden step, then a closing loop or a fallback."""
        planner = self.agent("planner", lambda r: "SECRET-poem" if "poem" in user_text(r) else "SECRET-prose")
        critic = self.agent("critic", "SECRET-notes").output_key("notes")
        writer = self.agent("writer", "Roses bloom.").output_key("draft")
        rounds = loop_until(lambda _: False, critic >> writer, max_iterations=2)
        first = self.agent("first", ["SECRET-attempt", RuntimeError("SECRET-fault")])
        route = (
            Route("plan").eq("SECRET-poem", rounds).otherwise(first // self.agent("backup", "Plain prose."))
        )
        return Pipeline(planner.output_key("plan") >> route, result="writer", state={"public": ["draft"]})

    def booking(self):
        """Approvals, in the middle of ADK's own sequence."""

        def book(seat: str):
            self.booked.append(seat)
            return {"seat": seat}

        def booker(request):
            calls = [Call("book", seat=seat) for seat in ("1A", "2B") if seat in user_text(request)]
            return "SECRET-booked" if tool_results(request) else calls

        steps = [
            self.agent("checker", "SECRET-checked", LlmAgent),
            self.agent("booker", booker, LlmAgent, tools=[FunctionTool(book, require_confirmation=True)]),
            self.agent("confirmer", lambda _: f"Booked {' and '.join(sorted(self.booked))}.", LlmAgent),
        ]
        return SequentialAgent(name="booking", sub_agents=steps)

    def form(self):
        """A question, in the middle of a workflow."""

        def ask():
            return RequestInput(message="Which row?", response_schema={"type": "integer"})

        def seat(node_input, cabin):
            return f"Row {node_input}, from a cabin of {len(cabin)} letters."

        return self.agent("greeter", "SECRET-cabin").output_key("cabin") >> ask >> seat

    def news(self):
        """Fails at its second step."""
        reporter = self.agent(
            "reporter", lambda _: RuntimeError("SECRET-outage") if self.outage else "All is well."
        )
        return self.agent("researcher", "SECRET-facts").output_key("facts") >> reporter.instruct(
            "Use {facts}."
        )

    def desk(self):
        """One agent, which calls the tool that a message names."""

        async def report(tool_context):
            await emit.progress(0.5, "Adding")
            await emit.data("totals", {"sum": 1})
            await emit.data("totals", {"sum": 3})
            await emit.dataset("sales", [{"day": 1}, {"day": 2}])
            await emit.file("report.md", "# Café ☕ it's\n")
            await tool_context.save_artifact(
                "chart.png", types.Part.from_bytes(data=PICTURE, mime_type="image/png")
            )
            tool_context.state.update({"pages": 2, "margin": "SECRET-9", "user:plan": "gold"})
            return {"done": True}

        async def recall(tool_context):
            chart = await tool_context.load_artifact("chart.png")
            keys = ("pages", "margin", "user:plan", "customer", "theme", "font")
            return {
                "chart": chart.inline_data.data.hex(),
                **{key: tool_context.state.get(key) for key in keys},
            }

        def clerk(request):
            if results := tool_results(request):
                return f"Painted {results['paint']['colour']}." if "paint" in results else "Done."
            match user_text(request):
                case "report" | "recall" | "paint" as tool:
                    return [Thought("Hm."), Call(tool)]
                case "ramble":
                    return ["Once ", Pause(lambda: False)]
                case text:
                    return f"Heard {text}."

        return Pipeline(self.agent("clerk", clerk, tools=[report, recall]), state={"private": ["margin"]})
