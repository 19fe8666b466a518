"""Keeps the garbage collector's full passes, which stop every thread, away from open streams."""

import asyncio
import gc
import sys
from collections.abc import Callable
from typing import NoReturn

_YOUNG_OBJECTS = 50_000
"""More than a turn of a long conversation makes, so that most objects are freed before any pass."""
_NEVER = 2**30
_LOOK_SECONDS = 1
_MOST_GROWTH = 1.5
_MOST_LOOKS_OVERGROWN = 10
"""What one large request adds is in use while it lasts, so a pass then would free nothing."""


def tune() -> None:
    """Exempt what is loaded by now, since walking ADK's modules would stall the loop."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS, 1)


async def collect_when_idle(is_idle: Callable[[], bool], look_seconds: float = _LOOK_SECONDS) -> NoReturn:
    """Takes over the full passes. A busy process gets one only if its heap has grown, and stays so."""
    thresholds, least, overgrown = gc.get_threshold(), sys.getallocatedblocks(), 0
    gc.set_threshold(*thresholds[:2], _NEVER)
    try:
        while True:
            await asyncio.sleep(look_seconds)
            blocks = sys.getallocatedblocks()
            least = min(least, blocks)
            overgrown = overgrown + 1 if blocks >= least * _MOST_GROWTH else 0
            has_new_survivors = gc.get_count()[2] > 0
            if overgrown >= _MOST_LOOKS_OVERGROWN or (has_new_survivors and is_idle()):
                gc.collect()
                least, overgrown = sys.getallocatedblocks(), 0
    finally:
        gc.set_threshold(*thresholds)
