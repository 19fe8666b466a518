"""The soak's pipelines. Each message names an order, under which every step records what it does."""

import asyncio
import re
from pathlib import Path

from google.adk.agents import LlmAgent, LoopAgent, ParallelAgent, SequentialAgent
from google.adk.workflow import JoinNode, Workflow, node

from bench.soak.record import note
from bench.soak.script import ORDER, REPEATABLE, answer
from footlights import step
from footlights.testing import Call, Pause, ScriptedModel, tool_results

MODEL_SECONDS, TOOL_SECONDS, WORD_SECONDS = 0.4, 0.15, 0.02


def _order(ctx):
    said = (event.content for event in reversed(ctx.session.events) if event.author == "user")
    texts = (part.text or "" for content in said if content for part in content.parts)
    return next(found[0] for text in texts if (found := re.match(ORDER, text)))


async def _act(name, ctx):
    order = _order(ctx)
    note(order, name, "began")
    await asyncio.sleep(TOOL_SECONDS)
    ctx.state[name] = order
    note(order, name, "ended")
    return f"{name} is done."


def _tool(name):
    async def run(tool_context):
        return await _act(name, tool_context)

    run.__name__ = name
    return run


def _function(name):
    async def run(ctx):
        return await _act(name, ctx)

    run.__name__ = name
    return run


def _instruction(ctx):
    order = _order(ctx)
    return f"<{' '.join([order, *(key for key, value in ctx.state.items() if value == order)])}>"


def _agent(name, *tools, then=None, answers=False):
    """Calls all its tools in one reply, and then speaks. `then` is the function that comes next."""

    def reply(request):
        order, *done = re.search("<(.*?)>", request.config.system_instruction)[1].split()
        if tools and not tool_results(request):
            this, parts, due = f"{name} asks", [*map(Call, tools)], tools
        else:
            this, due = f"{name} speaks", [then] if then else []
            parts = _answer(order, done) if answers else ["Done."]

        def end():
            note(order, this, "ended")
            for each in set(due) - REPEATABLE:
                note(order, each, "due")
            return True

        note(order, this, "began")
        return [Pause(MODEL_SECONDS), *parts, Pause(end)]

    model = ScriptedModel(reply, delay=WORD_SECONDS)
    return LlmAgent(name=name, model=model, instruction=_instruction, tools=[*map(_tool, tools)])


def _answer(order, done):
    """It stops halfway for as long as there is a file named for the order."""
    text, hold = answer(order, done), Path("holds", order)
    if not hold.exists():
        return [text]
    half = text.index(" ", len(text) // 2) + 1

    def is_released():
        return not hold.exists()

    return [
        text[:half],
        Pause(lambda: hold.with_suffix(".reached").touch() or True),
        Pause(is_released),
        text[half:],
    ]


def agent():
    return _agent("clerk", "pay", "search", answers=True)


def composites():
    both = ParallelAgent(name="both", sub_agents=[_agent("payer", "pay"), _agent("finder", "search")])
    critic = LlmAgent(name="critic", model=ScriptedModel("Again.", delay=WORD_SECONDS))
    review = LoopAgent(name="review", sub_agents=[critic], max_iterations=2)
    return SequentialAgent(name="shop", sub_agents=[both, review, _agent("clerk", "mail", answers=True)])


def workflow():
    load, search, ship = (node(_function(name)) for name in ("load", "search", "ship"))
    payer, join = _agent("payer", "pay", then="ship"), JoinNode(name="join")
    edges = [("START", load, payer, ship, join, _agent("clerk", answers=True)), (load, search, join)]
    return Workflow(name="shop", edges=edges)


def chain():
    payer = _agent("payer", "search", "pay", then="ship")
    return step(payer) >> step(_function("ship")) >> _agent("clerk", "mail", answers=True)
