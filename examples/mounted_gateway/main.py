"""A FastAPI app of your own, with a gateway mounted at /ai. The model is scripted, so it needs no key."""

import logging

from fastapi import FastAPI, Request
from google.adk.agents import LlmAgent, RunConfig, SequentialAgent
from google.adk.tools import ToolContext

from footlights import Gateway, Hooks, Pipeline, Scope
from footlights.testing import Call, ScriptedModel, tool_results

audit = logging.getLogger("shop.audit")

# These two stand in for your sign-in and your database.
USERS = {"Bearer ada-token": "ada", "Bearer bob-token": "bob"}
ACCOUNTS = {
    "ada": {"plan": "pro", "last_order": "A-1001"},
    "bob": {"plan": "free", "last_order": "B-2002"},
}


def track_order(tool_context: ToolContext) -> dict:
    """Find the customer's latest order."""
    return {"order": tool_context.state["last_order"], "status": "on its way"}


def scripted_reply(request):
    if found := tool_results(request).get("track_order"):
        return f"Order {found['order']} is {found['status']}."
    return Call("track_order")


# To use a real model, give its name in place of each ScriptedModel.
triage = LlmAgent(
    name="triage",
    model=ScriptedModel("Topic: delivery."),
    instruction="Name the topic of the customer's message.",
    output_key="topic",
)
support = LlmAgent(
    name="support",
    model=ScriptedModel(scripted_reply),
    instruction="Help a customer on the {plan} plan. {topic}",
    tools=[track_order],
)


async def identify(request: Request) -> str | None:
    """`None` gives 401. Each user has a history of their own."""
    return USERS.get(request.headers.get("authorization", ""))


async def initial_state(scope: Scope) -> dict:
    return ACCOUNTS[scope.user]


async def run_config(request: Request, scope: Scope, body: dict) -> RunConfig:
    return RunConfig(max_llm_calls=50 if ACCOUNTS[scope.user]["plan"] == "pro" else 5)


async def on_frame(scope: Scope, frame: dict):
    """Records what is sent, and adds a frame as each AG-UI run starts."""
    audit.info("To %s: %s", scope.user, frame.get("type") or frame.get("kind"))
    yield frame
    if frame.get("type") == "RUN_STARTED":
        yield {"type": "CUSTOM", "name": "notice", "value": "These replies are scripted."}


shop = Pipeline(
    SequentialAgent(name="shop", sub_agents=[triage, support]),
    state={"public": ["plan"], "writable": []},
    final_snapshots=True,
)
hooks = Hooks(identify=identify, initial_state=initial_state, run_config=run_config, on_frame=on_frame)
gateway = Gateway({"shop": shop}, hooks=hooks)

# A mounted app gets no lifespan events of its own.
app = FastAPI(lifespan=gateway.lifespan)
app.mount("/ai", gateway)


@app.get("/")
async def home() -> dict:
    return {"chat": "/ai/pipelines/shop/agui", "history": "/ai/pipelines/shop/agui/thread/list"}
