"""A refinement loop. The drafts and the critic's notes stay backstage, and the user gets the final text."""

from collections.abc import Mapping
from typing import Any

from footlights import Agent, Route, checkpoint, loop_until
from footlights.demo.scripted import model

from . import script

drafter = Agent("drafter", model(script.draft), output_key="draft").instruct(
    "Write a short invitation to the event that the user describes, or change your last one as they ask. "
    "If they name no event, make it a summer picnic. Invent no date or place. Give the invitation alone."
)

critic = Agent("critic", model(script.criticise), output_key="notes").instruct(
    "Judge this invitation: <draft>{draft}</draft>\n"
    "If it is warm, under 60 words and asks for a reply, answer with the one word APPROVED. "
    "Otherwise say in a sentence what to change."
)

reviser = Agent("reviser", model(script.revise), output_key="draft").instruct(
    "Rewrite this invitation: <draft>{draft}</draft>\n"
    "Follow these notes: <notes>{notes}</notes>\n"
    "Reply with the invitation alone."
)


def approved(state: Mapping[str, Any]) -> bool:
    return str(state["notes"]).strip(" \n*\"'").upper().startswith("APPROVED")


# `draft` is written both before the loop and in it, which makes it the loop's result.
review = critic >> Route("notes").when(approved, checkpoint("accepted")).otherwise(reviser)
refine = drafter >> loop_until(approved, review.named("review"), max_iterations=3)

root_agent = refine.build(
    "refine", "Drafts an invitation and revises it until a critic approves. Try: Invite people to our picnic."
)
