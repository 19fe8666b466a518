"""Reports the state that a run was sent and did not take.

The run goes on, because a page sends its whole state each time and could otherwise never run again.
"""

import logging
from heapq import nsmallest

logger = logging.getLogger("footlights.tasks")

_MOST_KEYS = 20
_LONGEST_KEY = 80


def report_refused(keys: set[str]) -> list[str]:
    """Warn in the log, and give the keys to name to the client."""
    named = [key[:_LONGEST_KEY] for key in nsmallest(_MOST_KEYS, keys)]
    if named:
        logger.warning(
            "The run goes on without state that a client may not write: %s%s. If a hidden step writes a key "
            "that clients should also set, list it under [state] public or writable in footlights.toml.",
            ", ".join(map(repr, named)),
            f" and {len(keys) - len(named)} more" if len(keys) > len(named) else "",
        )
    return named
