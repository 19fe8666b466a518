"""Recognises an adopted conversation in a request whose client knows it by the ids of the old server."""

from dataclasses import replace

from footlights.events import Attachment, Recalled, UserMessage
from footlights.tasks.deciding.conversation import Conversation
from footlights.turns import Turn


def with_our_ids(turn: Turn, past: Conversation) -> Turn:
    """ADK never stored a client's ids for its messages, so those are matched by their order and words."""
    if not past.is_adopted:
        return turn
    sent = [each for each in turn.history if each.role == "user"]
    # A message alone may be from a client that keeps no history, and has the first one's words by chance.
    messages: list[Recalled | UserMessage] = [*sent, turn.message] if sent and turn.message else [*sent]
    ours: dict[str, str] = {}
    for theirs, line in zip(messages, (each for each in past.lines if each.role == "user"), strict=False):
        if _words(theirs.parts) != _words(line.parts):
            break
        ours[theirs.id] = theirs.id if theirs.id in past.positions else line.id
    calls = {each.ref[1]: each.id for each in past.waiting_for if each.ref[1] not in past.inputs}
    message = turn.message
    return replace(
        turn,
        message=message and replace(message, id=ours.get(message.id, message.id)),
        history=tuple(replace(each, id=ours.get(each.id, each.id)) for each in turn.history),
        answers=tuple(replace(each, to=calls.get(each.to, each.to)) for each in turn.answers),
    )


def _words(parts: tuple[str | Attachment, ...]) -> list[str]:
    return [word for part in parts if isinstance(part, str) for word in part.split()]
