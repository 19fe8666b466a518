"""A draft is reviewed and refined until it is approved. The user reads only the final draft.

The models are scripted, so no key is needed. For a real one, write its name, such as "gemini-2.5-flash".
"""

from google.adk.models import LlmRequest

from footlights import Agent, loop_until
from footlights.testing import ScriptedModel


def scripted_review(request: LlmRequest) -> str:
    return "APPROVED" if "noon" in str(request.config.system_instruction) else "Say when it starts."


drafter = Agent("drafter", ScriptedModel("Come to our picnic."), output_key="draft").instruct(
    "Write a short invitation to the user's event."
)
reviewer = Agent("reviewer", ScriptedModel(scripted_review), output_key="feedback").instruct(
    "If this invitation is ready, answer APPROVED. Otherwise say what to change: {draft}"
)
refiner = Agent("refiner", ScriptedModel("Join our picnic at noon. (scripted)"), output_key="draft").instruct(
    "Give only this invitation, changed as the feedback asks: {draft}\nFeedback: {feedback}"
)

# `draft` is written both before the loop and in it, so its last value is the answer.
# To show every round, add `.show()` to the loop.
rounds = loop_until(lambda state: state["feedback"].startswith("APPROVED"), reviewer >> refiner)

root_agent = (drafter >> rounds).build("refinement", "Polishes an invitation. Try: Invite us to a picnic.")
