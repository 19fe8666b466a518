"""The pipeline is `.transparent()`, so a person can check the draft, the review and the edit.

The models are scripted, so no key is needed. For a real one, write its name, such as "gemini-2.5-flash".
"""

from footlights import Agent
from footlights.testing import ScriptedModel

drafter = Agent("drafter", ScriptedModel("We are shut on Monday. (scripted)"), output_key="draft").instruct(
    "Draft the notice that the user asks for."
)
reviewer = Agent("reviewer", ScriptedModel("Say when we open again. (scripted)")).instruct(
    "Say what this notice lacks: {draft}"
)
editor = Agent("editor", ScriptedModel("We are shut on Monday, and back on Tuesday. (scripted)")).instruct(
    "Rewrite this notice as the review asks: {draft}"
)

pipeline = (drafter >> reviewer >> editor).transparent()

root_agent = pipeline.build("open_review", "Edits in the open. Try: Write a notice that we shut on Monday.")
