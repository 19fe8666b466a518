"""Pipelines whose models and tools note all that they do. A model's reply depends only on its prompt."""

import asyncio
import json
from dataclasses import dataclass, field

from google.adk.agents import BaseAgent, LlmAgent
from google.adk.events import Event, EventActions
from google.adk.tools import AgentTool, exit_loop
from google.adk.workflow import JoinNode, Workflow, node
from google.genai import types

from footlights import Route, loop_until, map_over, step, tap
from footlights.testing import Call, ScriptedModel, Thought
from tests.support.agents import chain, loop, parallel, sequence


@dataclass
class World:
    """Makes a pipeline's parts, and holds what they have done."""

    prompts: list = field(default_factory=list)
    effects: list = field(default_factory=list)
    callbacks: list = field(default_factory=list)
    names: set = field(default_factory=set)
    """Of all the code that has effects."""

    def agent(self, name, *rounds, says=None, **options):
        """Each round is the calls of one reply. A string is a call to a tool of that name, made here."""
        rounds = [each if isinstance(each, list) else [each] for each in rounds]
        own = {call for calls in rounds for call in calls if isinstance(call, str)}

        def reply(request):
            self.prompts.append((name, _prompt(request)))
            done = _rounds_done(request)
            if done < len(rounds):
                return [Call(each, by=f"{name}{done}") if each in own else each for each in rounds[done]]
            return [Thought("Let me think."), says or f"{name} has the last word."]

        tools = [*map(self.tool, sorted(own)), *options.pop("tools", [])]
        return LlmAgent(name=name, model=ScriptedModel(reply), tools=tools, **options)

    def tool(self, name):
        async def run(by: str, tool_context):
            for _ in range(8 if name.startswith("slow") else 1):
                await asyncio.sleep(0)
            self.effects.append(f"{name} by {by}")
            tool_context.state[f"{name}_{by}"] = "done"
            return {"receipt": name}

        self.names.add(name)
        run.__name__ = name
        return run

    def function(self, name, output="made"):
        async def run(ctx):
            self.effects.append(name)
            await asyncio.sleep(0)
            ctx.state[name] = "done"
            return output

        self.names.add(name)
        run.__name__ = name
        return run

    def counter(self, callback_context):
        self.callbacks.append(callback_context.agent_name)
        callback_context.state["begun"] = callback_context.state.get("begun", 0) + 1

    def custom(self, name, *children):
        world = self

        class Custom(BaseAgent):
            async def _run_async_impl(self, ctx):
                yield Event(author=name, actions=EventActions(state_delta={f"{name}_began": True}))
                for child in self.sub_agents:
                    async for event in child.run_async(ctx):
                        yield event
                if not self.sub_agents:
                    world.effects.append(name)
                    yield Event(author=name, content=types.ModelContent(f"{name} is done."))

        self.names.add(name)
        return Custom(name=name, sub_agents=list(children))


def _prompt(request):
    def short(part):
        if call := part.function_call:
            return f"call {call.name}"
        return (
            f"result {json.dumps(part.function_response.response)}" if part.function_response else part.text
        )

    # Sorted, because parallel agents may finish in any order.
    return tuple(sorted(short(part) for content in request.contents for part in content.parts or []))


def _rounds_done(request):
    """How many replies with calls the agent has made since it last said its piece or was spoken to."""
    count = 0
    for content in reversed(request.contents):
        if any(part.function_call for part in content.parts):
            count += 1
        elif not any(part.function_response for part in content.parts):
            break
    return count


def _transfer(name):
    return Call("transfer_to_agent", agent_name=name)


def _fan_out(w):
    first, left, right = node(w.function("load")), w.agent("left", "pay"), w.agent("right", "mail")
    return Workflow(
        name="flow", edges=[("START", first, (left, right), JoinNode(name="join"), w.agent("last"))]
    )


def _dynamic(w):
    a, b = w.agent("a", "pay"), w.agent("b", "mail")

    async def conduct(ctx):
        return await ctx.run_node(b, await ctx.run_node(a, "Begin."))

    w.names.add("conduct")
    return chain(node(conduct, rerun_on_resume=True))


def _fallback(w):
    def fail(request):
        w.prompts.append(("first", _prompt(request)))
        return RuntimeError("down") if _rounds_done(request) else Call("pay", by="first")

    first = LlmAgent(name="first", model=ScriptedModel(fail), tools=[w.tool("pay")])
    return (step(first) // w.agent("second", "mail")) >> w.agent("last")


def _map(w):
    def items(ctx):
        ctx.state["items"] = ["x", "y", "z"]

    w.names.add("items")
    return step(items) >> map_over("items", w.agent("each", "pay"), concurrency=2) >> w.agent("last")


def _tapped(w):
    def audit(state):
        w.effects.append("audit")

    w.names.add("audit")
    sorter = w.agent("sorter", says="left", output_key="way")
    return (
        step(sorter)
        >> tap(audit)
        >> Route("way").eq("left", w.agent("left", "pay")).otherwise(w.agent("right"))
    )


def _footer(callback_context):
    return types.ModelContent("A footer.")


def _ask(name):
    return Call(name, request="Look it up.")


def _sign_off(w):
    def approve(tool_context):
        """Ends the loop, but lets the round finish."""
        tool_context.actions.escalate = True
        return {"approved": True}

    w.names.add("approve")
    return loop(sequence(w.agent("a", Call("approve"), tools=[approve]), w.agent("b")), times=5)


def _cycle(w):
    def judge(ctx):
        return Event(output="More.", actions=EventActions(route="again" if ctx.run_id == "1" else "done"))

    w.names.add("judge")
    writer, check = w.agent("writer", "pay"), node(judge)
    return chain(writer, check, also=[(check, {"again": writer, "done": w.agent("last")})])


def _there_and_back(w):
    def reply(request):
        w.prompts.append(("desk", _prompt(request)))
        return "Anything else?" if "[b]" in str(_prompt(request)) else _transfer("b")

    return LlmAgent(
        name="desk", model=ScriptedModel(reply), sub_agents=[w.agent("b", "pay", _transfer("desk"))]
    )


def _agent_tools(w):
    inner = w.agent("b", "pay", _ask("d"), tools=[AgentTool(w.agent("d", "log"))])
    return w.agent(
        "a", [_ask("b"), _ask("c")], tools=[AgentTool(inner), AgentTool(w.agent("c", "slow_mail"))]
    )


SHAPES = {
    "sign_off": _sign_off,
    "namesakes": lambda w: sequence(w.agent("a", "pay"), w.agent("b"), w.agent("a", "mail")),
    "cycle": _cycle,
    "there_and_back": _there_and_back,
    "agent_tools": _agent_tools,
    "custom_node": lambda w: (
        step(w.custom("boss", parallel(w.agent("a", "pay"), w.agent("b")))) >> w.agent("c")
    ),
    "agent": lambda w: w.agent("a", "pay", "mail", before_agent_callback=w.counter),
    "concurrent_calls": lambda w: w.agent("a", ["pay", "slow_mail", "slow_print"]),
    "sequence": lambda w: sequence(
        w.agent("a", "pay", output_key="a"),
        w.agent("b"),
        w.agent("c", "mail"),
        before_agent_callback=w.counter,
    ),
    "loop": lambda w: loop(w.agent("a", "pay"), sequence(w.agent("b"), w.agent("c"))),
    "loop_of_one": lambda w: loop(w.agent("a"), times=3),
    "loop_with_exit": lambda w: sequence(
        loop(w.agent("a"), w.agent("b", Call("exit_loop"), tools=[exit_loop]), times=5), w.agent("c")
    ),
    "parallel": lambda w: sequence(
        parallel(w.agent("a", "pay", "mail"), w.agent("b", after_agent_callback=_footer)), w.agent("c")
    ),
    "transfer": lambda w: w.agent("desk", "log", _transfer("b"), sub_agents=[w.agent("b", "pay")]),
    "two_transfers": lambda w: w.agent(
        "desk",
        _transfer("b"),
        sub_agents=[w.agent("b", "pay", _transfer("c"), sub_agents=[w.agent("c", "mail")])],
    ),
    "transfer_to_sequence": lambda w: w.agent(
        "desk", _transfer("sequence"), sub_agents=[sequence(w.agent("a", "pay"), w.agent("b"))]
    ),
    "transfer_in_sequence": lambda w: sequence(
        w.agent("desk", _transfer("b"), sub_agents=[w.agent("b", "pay")]), w.agent("c")
    ),
    "agent_tool": lambda w: w.agent(
        "a", "pay", _ask("sequence"), tools=[AgentTool(sequence(w.agent("b", "mail"), w.agent("c")))]
    ),
    "delegate": lambda w: w.agent(
        "a", _ask("b"), _ask("b"), sub_agents=[w.agent("b", "pay", mode="single_turn")]
    ),
    "task_agent": lambda w: w.agent(
        "a", _ask("b"), sub_agents=[w.agent("b", "pay", Call("finish_task", result="Paid."), mode="task")]
    ),
    "custom": lambda w: w.custom("boss", w.agent("a", "pay"), loop(w.agent("b", "mail")), w.agent("c")),
    "custom_step": lambda w: sequence(w.agent("a"), w.custom("sender"), w.agent("c")),
    "workflow": lambda w: chain(
        w.function("load", None), w.agent("a", "pay"), w.function("save"), w.agent("b")
    ),
    "fan_out": _fan_out,
    "composite_node": lambda w: chain(sequence(w.agent("a", "pay"), w.agent("b", "mail")), w.agent("c")),
    "dynamic": _dynamic,
    "composed": lambda w: step(w.agent("a", "pay", "mail")) >> w.agent("b", "log") >> w.agent("c"),
    "composed_loop": lambda w: loop_until(
        lambda _: False, step(w.agent("a", "pay")) >> w.agent("b"), max_iterations=2
    ),
    "fallback": _fallback,
    "map": _map,
    "route": _tapped,
}
