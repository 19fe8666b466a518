"""A classifier chooses who answers. The user reads the answer, and never the label.

The models are scripted, so no key is needed. For a real one, write its name, such as "gemini-2.5-flash".
"""

from google.adk.models import LlmRequest

from footlights import Agent, Route
from footlights.testing import ScriptedModel, user_text


def scripted_label(request: LlmRequest) -> str:
    return "booking" if "fly" in user_text(request).lower() else "info"


classifier = Agent("classifier", ScriptedModel(scripted_label), output_key="intent").instruct(
    "Answer with one word: booking if the user wants to book a flight, and otherwise info."
)
booker = Agent("booker", ScriptedModel("Which dates suit you? (scripted)")).instruct(
    "Help the user to book a flight."
)
info = Agent("info", ScriptedModel("One cabin bag is free. (scripted)")).instruct(
    "Answer the user's question about the airline."
)

pipeline = classifier >> Route("intent").eq("booking", booker).otherwise(info)

# Unlike `.build()`, `.to_app()` also annotates the events under `adk web` or on a runner of your own.
app = pipeline.to_app("routing", "Books a flight or answers a question. Try: I want to fly to London.")
