"""How fast one user may make requests."""

import math
import time

from starlette.requests import Request

from footlights.errors import LimitError
from footlights.settings import Settings
from footlights.tasks.tally import Tally

_MINUTE = 60
_FOR_EACH_TASK = 100
_FOLLOWING = ("/stream", "/connect", "/cancel", "/tickets")


class RateLimit:
    """A user may spend a minute's requests at once, and regains them evenly. A refusal costs nothing."""

    def __init__(self, settings: Settings, tally: Tally, *, by_user: bool) -> None:
        """Where callers are not told apart, there is a limit only if one is set."""
        default = _FOR_EACH_TASK * settings.max_user_tasks if by_user else 0
        self._limit = default if settings.max_user_rate is None else settings.max_user_rate
        self._tally = tally

    def spend(self, user: str, request: Request) -> None:
        if not self._limit:
            return
        now, name = time.monotonic(), f"{_allowance(request)} {user}"
        # The millisecond is for rounding, which would otherwise refuse the last of a burst.
        if wait := self._tally.postpone(name, _MINUTE / self._limit, now, now + _MINUTE + 0.001):
            seconds = math.ceil(wait)
            detail = f"You may make {self._limit} such requests a minute. Try again in {seconds} s."
            raise LimitError(429, "rate_limited", detail, retry_after=seconds)


def _allowance(request: Request) -> str:
    """There are three, so that reconnecting never keeps a user from sending, nor sending from stopping."""
    if request.scope["path"].endswith(_FOLLOWING) or "last-event-id" in request.headers:
        return "following"
    return "reading" if request.method in ("GET", "HEAD") else "sending"
