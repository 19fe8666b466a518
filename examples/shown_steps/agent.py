"""Two early steps are marked `.show()`, so the user reads each of them before the answer.

The models are scripted, so no key is needed. For a real one, write its name, such as "gemini-2.5-flash".
"""

from footlights import Agent
from footlights.testing import ScriptedModel

analyzer = Agent("analyzer", ScriptedModel("This turns on time and price. (scripted)")).instruct(
    "Say in one sentence what the user's question turns on."
)
researcher = Agent("researcher", ScriptedModel("The train is slower but cheaper. (scripted)")).instruct(
    "Give the facts that this analysis calls for."
)
synthesizer = Agent("synthesizer", ScriptedModel("Take the train. (scripted)")).instruct(
    "Answer the user's question from these facts."
)

# To keep the early steps out of the chat but still in sight, use `.thinking()` on the whole pipeline instead.
pipeline = analyzer.show() >> researcher.show() >> synthesizer

root_agent = pipeline.build("shown_steps", "Shows its working. Try: Train or plane to Paris?")
