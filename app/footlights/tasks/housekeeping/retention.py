"""Deletes contexts that have been idle for too long. Any number of replicas may do so at once."""

import asyncio
import logging
from collections.abc import Mapping
from functools import partial

from footlights import logs
from footlights.adk.running.engine import Engine
from footlights.errors import StoreError
from footlights.store import contexts
from footlights.store.log import idle
from footlights.store.log.idle import Idle
from footlights.store.log.writer import current_writer
from footlights.store.service import Store
from footlights.tasks.deciding.past import forget_past

logger = logging.getLogger("footlights.tasks")

_BATCH = 100
_HOUR, _DAY = 3600, 86400


async def keep_sweeping(store: Store, engines: Mapping[str, Engine], days: float) -> None:
    while True:
        try:
            if deleted := await sweep(store, engines, days):
                logger.info("Deleted idle contexts.", extra={"fields": {"deleted": deleted}})
        except Exception as error:  # noqa: BLE001 - it must outlive any outage.
            logger.error("Retention failed, and will try again: %r", error.__cause__ or error)
        await asyncio.sleep(max(1, min(_HOUR, days * _DAY / 10)))


async def sweep(store: Store, engines: Mapping[str, Engine], days: float) -> int:
    """One context at a time, so that tasks never wait behind more than one deletion."""
    find = partial(idle.find, pipelines=list(engines), idle_ms=int(days * _DAY * 1000), limit=_BATCH)
    deleted, after = 0, ""
    while batch := await store.database.read(partial(find, after=after)):
        for context in batch:
            with logs.about(context.address):
                deleted += await delete_if_idle(store, engines[context.address.pipeline], context)
        after = batch[-1].key
    return deleted


async def delete_if_idle(store: Store, engine: Engine, context: Idle) -> bool:
    writer = await store.claim_idle(context)
    if writer is None:
        return False
    token = current_writer.set(writer)  # So that ADK's rows go only while the lease holds.
    forgotten = False
    try:
        await engine.forget(context.address)
        forgotten = True
    except StoreError:
        raise
    except Exception:
        logger.exception("An idle context could not be deleted, and is left for the next sweep.")
    finally:
        current_writer.reset(token)
        writer.run(
            partial(contexts.delete, key=context.key) if forgotten else partial(idle.restore, context=context)
        )
        writer.close()
    await writer.stored()
    if forgotten:
        store.tails.end(context.key)
        forget_past(context.key, store.cache)
    return forgotten
