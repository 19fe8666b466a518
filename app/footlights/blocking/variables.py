"""Lets code in a thread share the context variables of an asyncio task, as if it ran in that task."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar, Token, copy_context
from typing import Any, TypeAlias

_Tokens: TypeAlias = dict[ContextVar[Any], Token[Any]]


class Mirror:
    """A second context for one task, whose own cannot be entered from a thread.

    It lasts from call to call, because a token that one callback keeps is only good in the same context.
    """

    def __init__(self) -> None:
        self._context = Context()
        self._added_here: _Tokens = {}
        self._added_to_task: _Tokens = {}

    @contextmanager
    def of_this_task(self) -> Iterator[Context]:
        """What is set in the context is set in the task afterwards, unless the block is left by an error."""
        self._context.run(_match, copy_context(), self._added_here)
        yield self._context
        _match(self._context, self._added_to_task)


def _match(wanted: Context, added: _Tokens) -> None:
    """Give the current context the values of another. Only a token can make a variable unset again."""
    current = copy_context()
    for variable, value in wanted.items():
        if variable not in current:
            added[variable] = variable.set(value)
        elif current[variable] is not value:
            variable.set(value)
    for variable in [each for each in added if each not in wanted]:
        with suppress(ValueError):  # The task was in another context when it got the variable.
            variable.reset(added.pop(variable))
