"""Each document is summarised apart. The user reads one synthesis, and none of the summaries.

The models are scripted, so no key is needed. For a real one, write its name, such as "gemini-2.5-flash".
"""

from footlights import Agent, map_over, transform
from footlights.testing import ScriptedModel

MADE_UP_DOCUMENTS = [
    "In April the shop sold 120 bicycles, up from 90 in March.",
    "In May the shop sold 150 bicycles and hired a mechanic.",
    "In June the shop sold 180 bicycles and ran out of helmets.",
]

load = transform(lambda _: {"documents": MADE_UP_DOCUMENTS}).named("load")
summarizer = Agent("summarizer", ScriptedModel("A good month.")).instruct(
    "Summarise this document in one sentence: {item}"
)
synthesizer = Agent("synthesizer", ScriptedModel("Sales rose all quarter. (scripted)")).instruct(
    "Answer the user from these summaries: {results}"
)

pipeline = load >> map_over("documents", summarizer, output_key="results") >> synthesizer

root_agent = pipeline.build("summaries", "Sums up three reports. Try: How was the quarter?")
