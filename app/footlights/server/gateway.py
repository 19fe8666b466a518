"""The ASGI app."""

import asyncio
import logging
import signal
import threading
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from starlette.middleware.cors import CORSMiddleware
from starlette.types import Receive, Scope, Send

from footlights.adk import services as adk
from footlights.adk.pipeline import Pipeline, warnings_with
from footlights.blocking import moved
from footlights.errors import ConfigError, UnreadSettingsError
from footlights.hooks import Hooks
from footlights.server import openapi, problems
from footlights.server.auth import Authenticator
from footlights.server.guard import Guard, cors_origins, cors_pattern
from footlights.server.routes import (
    a2a,
    adk_artifacts,
    adk_runs,
    adk_service,
    adk_sessions,
    agent_state,
    agui,
    ai_sdk,
    artifacts,
    console,
    looopy,
    overrides,
    pipelines,
    schemas,
    service,
    threads,
    tickets,
    trace,
)
from footlights.server.runtime import Runtime
from footlights.server.self_test import require_working_adk
from footlights.settings import Settings
from footlights.tasks.tally import Tally

logger = logging.getLogger("footlights.server")

_ROUTES = (service, schemas, pipelines, agui, ai_sdk, looopy, a2a, threads, artifacts, tickets, trace)
_ADK_ROUTES = (adk_service, adk_runs, adk_sessions, adk_artifacts)


class Gateway:
    """Serves ADK pipelines, each under `/pipelines/{name}`. Run it as it is, or mount it in another app.

    >>> app = Gateway({"travel": root_agent})

    A value is an agent, a `Workflow`, an `App`, or a `Pipeline` that wraps one of those with settings.
    Sessions and artifacts are kept in the gateway's database unless you give ADK services of your own.
    """

    def __init__(
        self,
        pipelines: Mapping[str, Any],
        *,
        settings: Settings | None = None,
        hooks: Hooks | None = None,
        session_service: adk.BaseSessionService | None = None,
        artifact_service: adk.BaseArtifactService | None = None,
        memory_service: adk.BaseMemoryService | None = None,
        credential_service: adk.BaseCredentialService | None = None,
        plugins: Sequence[adk.BasePlugin] = (),
        run_config: adk.RunConfig | None = None,
    ) -> None:
        self._hooks = hooks or Hooks()
        self._services = adk.Services(
            session_service, artifact_service, memory_service, credential_service, plugins, run_config
        )
        self._settings = settings or Settings.load()
        self._pipelines = {name: _prepare(name, root) for name, root in pipelines.items()}
        for name, pipeline in self._pipelines.items():
            if isinstance(pipeline, Pipeline):
                for warning in warnings_with(pipeline, plugins, self._hooks.adk_event):
                    logger.warning("%s: %s", name, warning)
        self._tally = self._new_tally()
        self._runtime: Runtime | None = None
        self._opening = asyncio.Lock()
        self._app = openapi.Documented(
            title="Footlights",
            version=version("footlights"),
            lifespan=self.lifespan,
            redoc_url=None,
            swagger_ui_oauth2_redirect_url=None,
        )
        self._app.state.runtime = self._open
        problems.install(self._app)
        self._app.add_middleware(
            Guard, self._settings, Authenticator(self._settings, self._hooks), self._tally
        )
        if origins := cors_origins(self._settings):
            self._app.add_middleware(
                CORSMiddleware,
                allow_origins=sorted(origins),
                allow_origin_regex=cors_pattern(self._settings),
                allow_methods=["*"],
                allow_headers=["*"],
                allow_credentials="*" not in origins,
                expose_headers=["Location", "Retry-After", "Content-Disposition"],
            )
        # Not `include_router`, which builds each route again for every app, and matches a request twice.
        for module in (*_ROUTES, *_ADK_ROUTES, agent_state, console):
            self._app.routes.extend(module.router.routes)
        if self._settings.dev:
            self._app.routes.extend(overrides.router.routes)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not self._settings.callback_threads:
            moved.move_nothing()
        await self._app(scope, receive, send)

    @asynccontextmanager
    async def lifespan(self, app: object = None) -> AsyncIterator[None]:
        """Open the store, and at the end let tasks finish and close everything.

        A mounted app gets no lifespan events, so give this to the app that mounts the gateway. Without it
        the gateway opens at its first request, and tasks that are running at exit are cut as by a kill.
        """
        runtime = await self._open()
        watcher = asyncio.create_task(self._drain_when_uvicorn_stops())
        try:
            yield
        finally:
            watcher.cancel()
            await runtime.close()
            self._runtime, self._opening = None, asyncio.Lock()

    async def drain(self) -> None:
        """Refuse new tasks, give running ones `shutdown_seconds` to end or move, then end every stream."""
        if self._runtime:
            await self._runtime.tasks.drain()

    async def _drain_when_uvicorn_stops(self) -> None:
        """Uvicorn ends the lifespan only after the last connection, and a context's stream never closes."""
        while threading.current_thread() is threading.main_thread():
            server = getattr(signal.getsignal(signal.SIGTERM), "__self__", None)
            if getattr(server, "should_exit", False):
                await self.drain()
                return
            await asyncio.sleep(0.25)

    async def _open(self) -> Runtime:
        if self._runtime is None:
            async with self._opening:
                await require_working_adk()
                self._runtime = self._runtime or await Runtime.open(
                    self._pipelines, self._settings, self._services, self._hooks, self._tally
                )
        return self._runtime

    def _new_tally(self) -> Tally:
        return Tally.new()


class WorkerGateway(Gateway):
    """One of several on the same port, which share their limits and metrics."""

    def __init__(self, tally: Tally, pipelines: Mapping[str, Any], **options: Any) -> None:
        self._shared = tally
        super().__init__(pipelines, **options)

    def _new_tally(self) -> Tally:
        return self._shared


def _prepare(name: str, root: Any) -> Pipeline | ConfigError:
    if not name or "/" in name or "\0" in name:
        raise ConfigError(f"{name!r} cannot name a pipeline, because it must be one segment of a URL's path.")
    if isinstance(root, UnreadSettingsError):
        raise root
    return root if isinstance(root, Pipeline | ConfigError) else Pipeline(root)
