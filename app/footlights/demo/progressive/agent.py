"""Progressive steps. Their work streams as transient events for a side panel, and only the plan is chat."""

from footlights import Agent
from footlights.demo.scripted import model

from . import script

scout = Agent("scout", model(script.scout), output_key="brief").instruct(
    "The user wants a day out. In one sentence, name the city and the kind of day that they would enjoy. "
    "If they have named no city, choose Rome and say that you chose it."
)

sights = Agent("sights", model(script.sights), output_key="sights").instruct(
    "Suggest one sight for the morning and one for the afternoon, in two sentences. The brief: {brief}"
)

food = Agent("food", model(script.food), output_key="food").instruct(
    "Suggest a local dish for dinner and a district to eat it in, in one sentence. The brief: {brief}"
)

planner = Agent("planner", model(script.plan)).instruct(
    "Write a short, friendly plan for the day from these notes, with a bullet for each part of the day.\n"
    "The brief: {brief}\nSights: {sights}\nFood: {food}"
)

day_out = (scout >> (sights | food).named("research") >> planner).progressive()

root_agent = day_out.build(
    "progressive", "Plans a day out, and shows each step's work as it goes. Try: Plan a day in Paris."
)
