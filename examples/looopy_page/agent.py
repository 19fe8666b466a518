"""A table booking in three steps. The models are scripted, so it needs no key and offers the same menu."""

from google.adk.agents import LlmAgent
from google.adk.events import RequestInput
from google.adk.workflow import Workflow

from footlights.testing import ScriptedModel, user_text


def ask_name():
    # With `require_user`, no coordinator may answer in the user's place.
    return RequestInput(message="In whose name should I book?", payload={"require_user": True})


def scripted_reply(request):
    return f"Your table is booked in the name of {user_text(request)}. Tonight we serve leek soup and trout."


# To use a real model, give its name in place of each ScriptedModel.
planner = LlmAgent(
    name="planner",
    model=ScriptedModel("Backstage: table 4 is free at eight.", delay=0.05),
    instruction="Find a table for this request.",
    output_key="table",
)
host = LlmAgent(
    name="host",
    model=ScriptedModel(scripted_reply, delay=0.05),
    instruction="Confirm the booking to the guest whose name you are given. {table}",
)

root_agent = Workflow(name="booking", edges=[("START", planner, ask_name, host)])
