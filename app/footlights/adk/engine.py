"""Runs a pipeline's turns through one long-lived ADK `Runner`."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import aclosing

from google.adk.agents.run_config import StreamingMode, ToolThreadPoolConfig
from google.adk.apps import ResumabilityConfig
from google.adk.auth.credential_service.in_memory_credential_service import InMemoryCredentialService
from google.adk.memory import InMemoryMemoryService
from google.adk.runners import Runner
from google.genai import types

from footlights.adk.artifacts import StoredArtifacts
from footlights.adk.labels import earlier_turns
from footlights.adk.pipeline import Pipeline, unpack
from footlights.adk.plugin import GatewayPlugin
from footlights.adk.sessions import StoredSessions
from footlights.adk.watcher import Cue, CuedConfig, Watcher, watched_root
from footlights.events import UserMessage
from footlights.store.database import Database
from footlights.topology.visits import Visits
from footlights.turns import Address, Line

_TOOL_THREADS = 64


class Engine:
    def __init__(self, name: str, pipeline: Pipeline, database: Database) -> None:
        app, root, self.plan = unpack(pipeline)
        self.name = name
        self.description = root.description
        own = {
            "root_agent": watched_root(root),
            "plugins": [GatewayPlugin(), *app.plugins],
            "resumability_config": ResumabilityConfig(is_resumable=True),
        }
        self._runner = Runner(
            app=app.model_copy(update=own),
            app_name=name,
            session_service=StoredSessions(database),
            artifact_service=StoredArtifacts(database),
            memory_service=InMemoryMemoryService(),
            credential_service=InMemoryCredentialService(),
            auto_create_session=True,
        )

    async def run(
        self,
        address: Address,
        message: UserMessage,
        earlier: Sequence[Line],
        visits: Visits,
        abort: asyncio.Event,
        pace: Callable[[], Awaitable[None]],
    ) -> None:
        """Run one turn, reporting to `visits`. Raises only `TaskError`, unless it is cancelled."""
        watcher = Watcher(visits)
        earlier_turns.set(
            lambda: [types.Content(role=line.role, parts=[types.Part(text=line.text)]) for line in earlier]
        )
        config = CuedConfig(
            streaming_mode=StreamingMode.SSE,
            tool_thread_pool_config=ToolThreadPoolConfig(max_workers=_TOOL_THREADS),
            cue=Cue(watcher, visits.root),
        )
        events = self._runner.run_async(
            user_id=address.user,
            session_id=address.context_id,
            new_message=types.Content(role="user", parts=[types.Part(text=message.text)]),
            run_config=config,
            abort_signal=abort,
        )
        try:
            visits.begin()
            async with aclosing(events):
                async for event in events:
                    watcher.read(event)
                    await pace()
            visits.leave(visits.root)
        except Exception as error:  # noqa: BLE001 - the user's code may raise anything.
            raise watcher.explain(error)  # noqa: B904 - already chained.

    async def close(self) -> None:
        await self._runner.close()
