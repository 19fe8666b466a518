"""The four event modes, set in `flow.json`. Run it with `footlights serve examples/event_modes`.

The models are scripted, so it needs no key and always says the same. For real answers, put a model's name,
such as "gemini-2.5-flash", in place of each `ScriptedModel`.
"""

from footlights import Agent
from footlights.testing import ScriptedModel

# silent: the client never learns that it ran.
classifier = Agent(
    "classifier", ScriptedModel("research"), instruction="Reply with one word: research or chat."
)

# status_only: the client sees it start and end.
researcher = Agent(
    "researcher",
    ScriptedModel("Notes: two tides a day, about 50 minutes later each day."),
    instruction="Collect the facts that answer the question.",
)

# transient_events: its words go to a side panel, and are not kept in the history.
analyst = Agent(
    "analyst",
    ScriptedModel("The delay matches the Moon's orbit, so the Moon is the cause."),
    instruction="Say what follows from these facts.",
)

# full: its words are the chat.
writer = Agent(
    "writer",
    ScriptedModel("(Scripted) Tides come from the Moon's pull on the oceans."),
    instruction="Answer the user in one sentence.",
)
