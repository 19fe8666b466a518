"""Turns one model reply into one message, whether it comes in pieces, whole, or both."""

from collections.abc import Callable

from footlights.events import Event, FinishReason, TextDelta, TextEnded, TextStarted, Voice
from footlights.turns import new_id


class _Block:
    """The answer or the reasoning of a reply."""

    def __init__(self, voice: Voice, thought: bool, record: Callable[[Event], None]) -> None:
        self.message_id = new_id()
        self.sent: list[str] = []
        """All that went out, in this block and any before it."""
        self._open: list[str] = []
        self._voice = voice
        self._thought = thought
        self._record = record

    def add(self, text: str) -> None:
        if not text:
            return
        if not self._open:
            self.message_id = new_id() if self.sent else self.message_id
            self._record(TextStarted(self._voice, self.message_id, self._thought))
        self._open.append(text)
        self.sent.append(text)
        self._record(TextDelta(self._voice, self.message_id, text, self._thought))

    def catch_up(self, whole: str) -> None:
        """Send what the closing event has that the pieces lacked."""
        sent = "".join(self.sent)
        if whole.startswith(sent):
            self.add(whole[len(sent) :] if sent or whole.strip() else "")
        elif _ink(whole) not in _ink(sent):
            if _ink(whole).startswith(_ink(sent)):
                self.add(_after_ink(whole, len(_ink(sent))))
            else:
                # A callback rewrote the reply. What was sent cannot be taken back.
                self.close()
                self.add(whole)

    def close(self, reason: FinishReason = "stop") -> None:
        if self._open:
            self._record(TextEnded(self._voice, self.message_id, "".join(self._open), self._thought, reason))
            self._open = []


class Reply:
    """One reply of a model: its reasoning, and then its answer."""

    def __init__(self, voice: Voice, record: Callable[[Event], None]) -> None:
        self._answer = _Block(voice, False, record)
        self._reasoning = _Block(voice, True, record)
        self.code_parts = 0
        """How many pieces of executed code, or results of it, went out as partials."""

    @property
    def message_id(self) -> str:
        return self._answer.message_id

    @property
    def has_answer(self) -> bool:
        return bool(self._answer.sent)

    def add(self, text: str, *, thought: bool) -> None:
        if thought:
            self._reasoning.add(text)
        elif text:
            self._reasoning.close()
            self._answer.add(text)

    def finish(self, answer: str = "", reasoning: str = "", reason: FinishReason = "stop") -> None:
        self._reasoning.catch_up(reasoning)
        self._reasoning.close()
        self._answer.catch_up(answer)
        self._answer.close(reason)


def _ink(text: str) -> str:
    """Providers trim or join pieces their own way, so white space is no difference."""
    return "".join(text.split())


def _after_ink(text: str, count: int) -> str:
    inked = [index for index, character in enumerate(text) if not character.isspace()]
    return text[inked[count - 1] + 1 :] if count else text
