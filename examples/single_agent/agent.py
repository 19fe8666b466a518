"""One plain ADK agent. Nothing follows it, so the user gets all of it: its tool call and its reply.

The model is scripted, so no key is needed. For a real one, write its name, such as "gemini-2.5-flash".
"""

from google.adk.agents import LlmAgent
from google.adk.models import LlmRequest

from footlights.testing import Call, ScriptedModel, tool_results


def opening_hours() -> dict[str, str]:
    """When the shop is open."""
    return {"hours": "9 to 5"}


def scripted_reply(request: LlmRequest) -> str | Call:
    if result := tool_results(request).get("opening_hours"):
        return f"We are open from {result['hours']}. (scripted)"
    return Call("opening_hours")


root_agent = LlmAgent(
    name="helper",
    model=ScriptedModel(scripted_reply),
    description="Answers questions about a shop. Try: When are you open?",
    instruction="Help the user.",
    tools=[opening_hours],
)
