"""All that a gateway holds while it serves."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from contextvars import Context
from dataclasses import dataclass, field
from typing import Self

from footlights.adk.pipeline import Pipeline
from footlights.adk.running.engine import Engine
from footlights.adk.services import Services
from footlights.blocking import moved
from footlights.errors import ConfigError, RequestError, StoreError
from footlights.hooks import Hooks
from footlights.server.broadcasts import Broadcasts
from footlights.settings import Settings
from footlights.store.service import Store
from footlights.tasks.housekeeping import retention
from footlights.tasks.idempotency import IdempotencyKeys
from footlights.tasks.limits import Quota
from footlights.tasks.metrics import Metrics
from footlights.tasks.queueing.service import Queue
from footlights.tasks.service import Tasks
from footlights.tasks.tally import Tally
from footlights.text import suggest

logger = logging.getLogger("footlights.server")


@dataclass(frozen=True)
class Runtime:
    """The store, engines and services that a gateway opens at start-up and closes at the end."""

    settings: Settings
    hooks: Hooks
    store: Store
    tasks: Tasks
    queue: Queue
    idempotency_keys: IdempotencyKeys
    streams: Quota
    engines: dict[str, Engine | None]
    """`None` for a pipeline that failed to load."""
    metrics: Metrics
    sweeper: asyncio.Task[None] | None
    broadcasts: Broadcasts = field(default_factory=Broadcasts)

    @classmethod
    async def open(
        cls,
        pipelines: Mapping[str, Pipeline | ConfigError],
        settings: Settings,
        services: Services,
        hooks: Hooks,
        tally: Tally,
    ) -> Self:
        if not settings.callback_threads:
            moved.move_nothing()
        store = await Store.open(settings)
        # With no authentication everyone is one user, so only the server's limits mean anything.
        by_user = settings.has_authentication or hooks.identify is not None
        task_quota = Quota("tasks", settings.max_tasks, settings.max_user_tasks if by_user else None, tally)
        streams = Quota(
            "streams", settings.max_streams, settings.max_user_streams if by_user else None, tally
        )
        metrics = Metrics(pipelines, tally)
        store.on_writer = metrics.watch
        try:
            services = services.completed(store.database, store.cache)
            engines = {
                name: Engine(name, pipeline, services, hooks, settings)
                if isinstance(pipeline, Pipeline)
                else None
                for name, pipeline in pipelines.items()
            }
            tasks = Tasks(store, settings, engines, task_quota)
            with suppress(StoreError):  # Housekeeping tries again.
                await tasks.recover()
        except BaseException:
            await store.close()
            raise
        sweeper = None
        if days := settings.retention_days:
            loaded = {name: engine for name, engine in engines.items() if engine}
            sweeper = asyncio.create_task(retention.keep_sweeping(store, loaded, days), context=Context())
        queue, keys = Queue(tasks, settings, engines), IdempotencyKeys(store.database)
        return cls(settings, hooks, store, tasks, queue, keys, streams, engines, metrics, sweeper)

    def engine(self, name: str) -> Engine:
        if name not in self.engines:
            detail = f"There is no pipeline {name[:80]!r}. {suggest(name[:80], self.engines)}"
            raise RequestError(404, "pipeline_not_found", detail)
        if engine := self.engines[name]:
            return engine
        raise RequestError(503, "pipeline_not_loaded", f"{name!r} failed to load. The server's log says why.")

    async def check_ready(self) -> None:
        if self.tasks.draining:
            raise RequestError(503, "shutting_down", "The server is shutting down.")
        await self.store.readiness.check()

    async def close(self) -> None:
        if self.sweeper:
            self.sweeper.cancel()
            await asyncio.wait([self.sweeper])
        await self.tasks.close()
        await self.queue.close()
        engines = list(filter(None, self.engines.values()))
        plugins = {id(plugin): plugin for engine in engines for plugin in engine.plugins}
        closers = [(each.name, each.close) for each in engines]
        closers += [(each.name, each.close) for each in plugins.values()]
        for name, close in closers:
            try:
                async with asyncio.timeout(10):
                    await close()
            except Exception:
                logger.exception("Closing %s failed.", name)
        await self.store.close()
