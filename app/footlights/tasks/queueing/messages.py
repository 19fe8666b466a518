"""What is stored of a waiting message, and how it is recognised when it is sent again."""

from dataclasses import replace

from footlights.tasks.deciding.conversation import Conversation
from footlights.text import json_digest
from footlights.turns import Turn


def storable(turn: Turn, past: Conversation) -> Turn:
    """Without a hook's `RunConfig`, or any answer to a sign-in that the client has sent again."""
    secret = {name for name, wanted in past.inputs.items() if wanted.kind == "sign_in"}
    answers = (
        replace(each, value=None) if each.to in secret or each.to not in past.inputs else each
        for each in turn.answers
    )
    history = (replace(each, parts=()) if each.answers in secret else each for each in turn.history)
    return replace(turn, run_config=None, answers=tuple(answers), history=tuple(history))


def is_nameless(turn: Turn) -> bool:
    """Nothing but its content tells it from another message."""
    return turn.id_is_ours and turn.run_id is None


def fingerprint(turn: Turn) -> str:
    assert turn.message is not None
    if is_nameless(turn):
        return json_digest([turn.message.parts, turn.values, turn.state_delta, turn.custom_metadata])
    return json_digest([turn.message.id, turn.message.parts])


def only_words(turn: Turn) -> Turn:
    """Without the parts that can turn out to be invalid."""
    return replace(turn, history=(), answers=(), state=None, state_delta={})
