"""Turns one model reply into one message, whether it comes in pieces, whole, or both.

The pieces are a preview. The closing event is the reply, and replaces a preview that it does not continue.
"""

from collections.abc import Callable

from footlights.events import Event, FinishReason, TextDelta, TextEnded, TextReplaced, TextStarted, Voice
from footlights.turns import new_id


class _Block:
    """The answer or the reasoning of a reply. Reasoning that the answer interrupts is several messages."""

    def __init__(self, voice: Voice, thought: bool, record: Callable[[Event], None], previews: bool) -> None:
        self.message_id = new_id()
        self._ended: dict[str, str] = {}
        self._open: list[str] = []
        self._unsent: list[str] = []
        self._previews = previews
        self._voice = voice
        self._thought = thought
        self._record = record

    @property
    def pieces(self) -> str:
        return "".join([*self._ended.values(), *self._open, *self._unsent])

    def add(self, text: str) -> None:
        self._unsent.append(text)
        # White space alone opens no message, since a call may be all that follows.
        if self._previews and (self._open or text.strip()):
            self._send("".join(self._unsent))
            self._unsent.clear()

    def end(self, whole: str, reason: FinishReason = "stop") -> None:
        """Leave the reader with `whole`, whatever the pieces were."""
        self._unsent.clear()
        whole = whole if whole.strip() else ""
        rest = _rest(whole, self.pieces)
        if rest is None:
            self._replace(whole)
        elif self._open or rest.strip():
            self._send(rest)
        self.close(None if self._ended else whole, reason)

    def close(self, text: str | None = None, reason: FinishReason = "stop") -> None:
        if self._open:
            text = "".join(self._open) if text is None else text
            self._record(TextEnded(self._voice, self.message_id, text, self._thought, reason))
            self._ended[self.message_id], self._open = text, []

    def _send(self, text: str) -> None:
        if not text:
            return
        if not self._open:
            self.message_id = new_id() if self._ended else self.message_id
            self._record(TextStarted(self._voice, self.message_id, self._thought))
        self._open.append(text)
        self._record(TextDelta(self._voice, self.message_id, text, self._thought))

    def _replace(self, whole: str) -> None:
        """The first message gets all the text, and any others are emptied."""
        for message_id, text in self._ended.items():
            if text != whole:
                self._record(TextReplaced(self._voice, message_id, whole, self._thought, ended=True))
            self._ended[message_id], whole = whole, ""
        if self._open:
            self._record(TextReplaced(self._voice, self.message_id, whole, self._thought))
            self._open = [whole]


class Reply:
    """One reply of a model: its reasoning, and then its answer."""

    def __init__(self, voice: Voice, record: Callable[[Event], None], *, previews: bool = True) -> None:
        """Without `previews`, the pieces are sent only if no closing event comes."""
        self._answer = _Block(voice, False, record, previews)
        self._reasoning = _Block(voice, True, record, previews)
        self._previews = previews
        self.code_parts = 0
        """How many pieces of executed code, or results of it, went out as partials."""

    @property
    def message_id(self) -> str:
        return self._answer.message_id

    @property
    def answer(self) -> str:
        """As it stands."""
        return self._answer.pieces

    def add(self, text: str, *, thought: bool) -> None:
        if thought:
            self._reasoning.add(text)
        elif text:
            self._reasoning.close()
            self._answer.add(text)

    def finish(self, answer: str, reasoning: str = "", reason: FinishReason = "stop") -> None:
        """Many providers do not repeat their reasoning in the closing event, which then takes none back."""
        if reasoning:
            self._reasoning.end(reasoning)
        self._reasoning.close()
        self._answer.end(answer, reason)

    def finish_unclosed(self) -> None:
        """No closing event came, so the pieces are all that there is."""
        self.finish(self.answer, "" if self._previews else self._reasoning.pieces)

    def break_off(self) -> None:
        """Its node failed or was stopped. What was previewed stays, and nothing is added to it."""
        self._reasoning.close()
        self._answer.close()

    def take_back(self) -> None:
        self._reasoning.end("")
        self._answer.end("")


def _rest(whole: str, sent: str) -> str | None:
    """What follows `sent` at the start of `whole`, or `None` if it does not begin so.

    Providers trim or join pieces their own way, so white space is no reason to take a preview back.
    """
    if whole.startswith(sent):
        return whole[len(sent) :]
    ink = "".join(sent.split())
    if not "".join(whole.split()).startswith(ink):
        return None
    inked = [index for index, character in enumerate(whole) if not character.isspace()]
    rest = whole[inked[len(ink) - 1] + 1 :] if ink else whole
    return rest.lstrip() if sent[-1].isspace() or not rest.strip() else rest
