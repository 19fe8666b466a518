"""Runs a pipeline's turns through one long-lived ADK `Runner`."""

from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Any

from google.adk.agents import RunConfig
from google.adk.agents.run_config import StreamingMode, ToolThreadPoolConfig
from google.adk.apps import ResumabilityConfig
from google.adk.sessions import Session
from google.genai import types

from footlights.adk import media
from footlights.adk.history import History, content_of
from footlights.adk.labels import earlier_turns
from footlights.adk.pipeline import Pipeline, unpack
from footlights.adk.plugin import GatewayPlugin
from footlights.adk.private import PreloadedRunner, loaded_session
from footlights.adk.rewriting import rewriter_among
from footlights.adk.services import Services
from footlights.adk.tuning import Tuning
from footlights.adk.watcher import Cue, CuedConfig, Watcher, watched_root
from footlights.events import Offered, Recalled, ToolCalled, UserMessage
from footlights.hooks import Hooks, Scope, call_hook
from footlights.reporter import Outlet
from footlights.settings import Settings
from footlights.topology.inference import Plan
from footlights.topology.overrides import Overrides
from footlights.topology.visits import Visits
from footlights.turns import Address

_DEFAULTS = {
    "streaming_mode": StreamingMode.SSE,
    "tool_thread_pool_config": ToolThreadPoolConfig(max_workers=64),
}


@dataclass
class Job:
    """One run: a new message, the answers that end a wait, or neither, for a retry."""

    history: History
    message: UserMessage | types.Content | None = None
    invocation_id: str | None = None
    earlier: Sequence[Recalled] = ()
    offer: Offered = field(default_factory=Offered)
    tool_choice: str | None = None
    open_calls: Sequence[ToolCalled] = ()
    declined_calls: Sequence[str | None] = ()


class Engine:
    def __init__(
        self, name: str, pipeline: Pipeline, services: Services, hooks: Hooks, settings: Settings
    ) -> None:
        app, root, self.plan = unpack(pipeline)
        self.overrides = Overrides()
        self._written_config = self.plan.config
        self.name = name
        self.description = root.description
        self.hooks = hooks
        shared = [plugin for plugin in services.plugins if not any(plugin is own for own in app.plugins)]
        self.plugins = [*app.plugins, *shared]
        own = {
            "root_agent": watched_root(root),
            "plugins": [GatewayPlugin(convert_state=not services.takes_any_value), *self.plugins],
            "resumability_config": ResumabilityConfig(is_resumable=True),
        }
        self._runner = PreloadedRunner(
            app=app.model_copy(update=own),
            app_name=name,
            session_service=services.sessions,
            artifact_service=services.artifacts,
            memory_service=services.memory,
            credential_service=services.credentials,
        )
        self._runner.plugin_manager.set_skip_closing_plugins(True)  # Pipelines may share them.
        given = services.run_config or RunConfig()
        self._config = CuedConfig(
            **_DEFAULTS | {name: getattr(given, name) for name in given.model_fields_set}
        )
        self._tuning = Tuning(
            self._config.streaming_mode,
            settings.stream_hidden,
            settings.merge_seconds,
            bool(self.plugins or hooks.adk_event or hooks.translate),
            bool(rewriter_among(self.plugins)),
        )

    def override(self, overrides: Overrides) -> None:
        """Replace any earlier overrides. A run that has begun keeps its plan."""
        self.plan = Plan(self.plan.root.node, overrides.over(self._written_config), self.plan.rewriter)
        self.overrides = overrides

    async def open_history(self, address: Address) -> History:
        """Call it, and use what it gives, inside the task's own context."""
        sessions = self._runner.session_service
        key: dict[str, Any] = {
            "app_name": self.name,
            "user_id": address.user,
            "session_id": address.context_id,
        }
        session = await sessions.get_session(**key, config=self._config.get_session_config)
        session = session or await sessions.create_session(**key)
        loaded_session.set(session)
        return History(self._runner, session)

    async def forget(self, address: Address) -> None:
        """Delete a context's session and artifacts. Those of its user stay."""
        key: dict[str, Any] = {
            "app_name": self.name,
            "user_id": address.user,
            "session_id": address.context_id,
        }
        if artifacts := self._runner.artifact_service:
            for name in await artifacts.list_artifact_keys(**key):
                if not name.startswith("user:"):
                    await artifacts.delete_artifact(**key, filename=name)
        await self._runner.session_service.delete_session(**key)

    async def run(self, job: Job, visits: Visits, outlet: Outlet) -> None:
        """Report to `visits` until the run ends or pauses. Raises only `TaskError`, unless cancelled."""
        session = job.history.session
        watcher = Watcher(visits, outlet, self._tuning, job.offer, job.tool_choice)
        watcher.reader.calls.reopen(job.open_calls, job.declined_calls)
        loaded_session.set(session)
        earlier_turns.set(lambda: [content_of(_role(line), line.parts) for line in job.earlier if line.parts])
        message = (
            content_of("user", job.message.parts) if isinstance(job.message, UserMessage) else job.message
        )
        events = self._runner.run_async(
            user_id=session.user_id,
            session_id=session.id,
            invocation_id=job.invocation_id,
            new_message=message,
            run_config=self._config.model_copy(update={"cue": Cue(watcher, visits.root)}),
            abort_signal=outlet.stopped,
        )
        scope = Scope(self.name, session.user_id, session.id)
        if edit := self.hooks.adk_event:
            watcher.edit = lambda event: call_hook("adk_event", edit, scope, event.model_copy(deep=True))
        if translate := self.hooks.translate:
            watcher.translate = lambda event: call_hook(
                "translate", lambda: list(translate(scope, event) or ())
            )
        try:
            visits.begin()
            async with aclosing(events):
                async for event in events:
                    for name, version, voice in watcher.read(event):
                        if part := await self._load_artifact(session, name, version):
                            await outlet.pour(media.of_part(part, name, voice))
                    await outlet.pace()
            visits.leave(visits.root)
            watcher.reader.calls.request_inputs()
        except Exception as error:  # noqa: BLE001 - the user's code may raise anything.
            raise watcher.explain(error)  # noqa: B904 - already chained.

    async def _load_artifact(self, session: Session, name: str, version: int) -> types.Part | None:
        assert self._runner.artifact_service is not None
        return await self._runner.artifact_service.load_artifact(
            app_name=self.name, user_id=session.user_id, session_id=session.id, filename=name, version=version
        )

    async def close(self) -> None:
        await self._runner.close()


def _role(line: Recalled) -> str:
    return "model" if line.role == "assistant" else "user"
