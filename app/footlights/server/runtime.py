"""All that a gateway holds while it serves."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from footlights.adk.engine import Engine
from footlights.adk.pipeline import Pipeline
from footlights.errors import ConfigError, RequestError
from footlights.settings import Settings
from footlights.store.log import Log
from footlights.tasks import recovery
from footlights.tasks.service import Tasks
from footlights.text import suggest

logger = logging.getLogger("footlights.server")


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    log: Log
    tasks: Tasks
    engines: dict[str, Engine | None]
    """`None` for a pipeline that failed to load."""

    @classmethod
    async def open(cls, pipelines: Mapping[str, Pipeline | ConfigError], settings: Settings) -> Self:
        log = await Log.open(settings)
        try:
            engines = {
                name: Engine(name, pipeline, log.database) if isinstance(pipeline, Pipeline) else None
                for name, pipeline in pipelines.items()
            }
            await recovery.end_abandoned(log)
        except BaseException:
            await log.close()
            raise
        return cls(settings, log, Tasks(log, settings), engines)

    def engine(self, name: str) -> Engine:
        if name not in self.engines:
            detail = f"There is no pipeline {name[:80]!r}. {suggest(name[:80], self.engines)}"
            raise RequestError(404, "pipeline_not_found", detail)
        if engine := self.engines[name]:
            return engine
        raise RequestError(503, "pipeline_not_loaded", f"{name!r} failed to load. The server's log says why.")

    async def close(self) -> None:
        await self.tasks.close()
        for engine in filter(None, self.engines.values()):
            try:
                await engine.close()
            except Exception:
                logger.exception("Closing the pipeline %s failed.", engine.name)
        await self.log.close()
