"""Runs a pipeline's turns through one long-lived ADK `Runner`."""

import copy
import time
from collections.abc import Iterable, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass, replace
from typing import Any

from google.adk.agents import RunConfig
from google.adk.agents.run_config import StreamingMode, ToolThreadPoolConfig
from google.adk.apps import ResumabilityConfig
from google.adk.events import Event as AdkEvent
from google.adk.plugins import PluginManager
from google.adk.runners import Runner
from google.adk.sessions import Session
from google.adk.telemetry import TelemetryConfig
from google.genai import types

from footlights.adk import inspecting
from footlights.adk.adopting.sources import OldSessions
from footlights.adk.ag_ui_adk.run import Placeholders, give_context
from footlights.adk.pipeline import Pipeline, folder_of, unpack
from footlights.adk.private import loaded_session
from footlights.adk.reading import media
from footlights.adk.reading.sign_ins import SignIns
from footlights.adk.running.callbacks import CallbackPlugin
from footlights.adk.running.contents import content_of
from footlights.adk.running.custom_agents import CustomAgentPlugin, pausable
from footlights.adk.running.event_hooks import EventHooks
from footlights.adk.running.going_on import GoingOnPlugin
from footlights.adk.running.moved_callbacks import MovingPlugin
from footlights.adk.running.recent_events import widened
from footlights.adk.running.resuming import check_resumable
from footlights.adk.running.session_edits import AddAnswers, Edit, OpenSession, Rerun
from footlights.adk.running.streaming import Streaming
from footlights.adk.running.user_code import Safekeeping, UserCode
from footlights.adk.running.watcher import CurrentVisit, WatchedConfig, Watcher, watched_root
from footlights.adk.scans import IndexingRunner
from footlights.adk.services import Services
from footlights.adk.services.memory import StoredMemory
from footlights.adk.shapes.rewriting import event_rewriter, hook_rewrites, rewriter_among
from footlights.adk.shapes.tags import earlier_turns
from footlights.blocking.large import give_way, paced
from footlights.emit.reporter import RunOutput
from footlights.events import Json, Offered, Recalled, ToolCalled, UserMessage
from footlights.hooks import Hooks, Scope, current_client_values
from footlights.settings import Settings
from footlights.store.log.origins import reading
from footlights.topology.inference.plan import Plan
from footlights.topology.overrides import Overrides
from footlights.turns import Address
from footlights.visits.tracker import Visits

_DEFAULTS = {
    "streaming_mode": StreamingMode.SSE,
    # Threads start only as they are needed. With few, one user's tools could make all others wait.
    "tool_thread_pool_config": ToolThreadPoolConfig(max_workers=4096),
}


@dataclass(frozen=True)
class Job:
    """One run of the pipeline."""

    session: OpenSession
    begin_with: UserMessage | AddAnswers | Rerun
    earlier: Sequence[Recalled]
    """The conversation before this turn, as the user saw it."""
    offer: Offered
    tool_choice: str | None
    open_calls: Sequence[ToolCalled] = ()
    """The calls that an earlier run left waiting."""


class Engine:
    """One pipeline, ready to run."""

    def __init__(
        self, name: str, pipeline: Pipeline, services: Services, hooks: Hooks, settings: Settings
    ) -> None:
        app, root, self.plan = unpack(pipeline)
        self.overrides = Overrides()
        self._written_config = self.plan.config
        self.name = name
        self.description = root.description
        self.hooks = hooks
        self.root = root
        self.artifacts = services.artifacts
        is_open = not (settings.has_authentication or hooks.identify)
        self.old = OldSessions(name, services, folder_of(pipeline), is_open=is_open)
        self.services = services
        shared = [plugin for plugin in services.plugins if not any(plugin is own for own in app.plugins)]
        self.plugins = [*app.plugins, *shared]
        if (rewriter := rewriter_among(self.plugins, hooks.adk_event)) != self.plan.rewriter:
            self.plan = Plan(self.plan.root.node, self.plan.config, rewriter)
        callbacks = CallbackPlugin(convert_state=not services.takes_any_value, has_plugins=bool(self.plugins))
        self._is_resumable = bool(app.resumability_config and app.resumability_config.is_resumable)
        own = {
            "root_agent": watched_root(pausable(root)),
            "plugins": [
                CustomAgentPlugin(app_is_resumable=self._is_resumable),
                callbacks,
                *self.plugins,
                MovingPlugin(),
            ],
            "resumability_config": ResumabilityConfig(is_resumable=True),
        }
        self._runner = IndexingRunner(
            app=app.model_copy(update=own),
            app_name=name,
            session_service=services.sessions,
            artifact_service=services.artifacts,
            memory_service=services.memory,
            credential_service=services.credentials,
        )
        self._runner.plugin_manager.set_skip_closing_plugins(True)  # Pipelines may share them.
        self._config = WatchedConfig(**_DEFAULTS | _set_fields(services.run_config or RunConfig()))
        self._streaming = Streaming(
            self._config.streaming_mode,
            settings.stream_hidden,
            settings.merge_seconds,
            bool(self.plugins or hooks.adk_event or hooks.translate),
            bool(rewriter),
            bool(event_rewriter(self.plugins)) or hook_rewrites(hooks.adk_event),
        )

    def override(self, overrides: Overrides) -> None:
        """Replace any earlier overrides. A run that has begun keeps its plan."""
        self.plan = Plan(self.plan.root.node, overrides.over(self._written_config), self.plan.rewriter)
        self.overrides = overrides

    async def prepare(
        self, address: Address, edits: Iterable[Edit], chosen: RunConfig | None = None
    ) -> OpenSession:
        """Read or make a context's session, and edit it. Call this while holding the context's lease."""
        sessions, key = self._runner.session_service, await self.old.key(address)
        config = self._config.model_copy(update=_set_fields(chosen)) if chosen else self._config
        found = await sessions.get_session(**key, config=widened(config.get_session_config))
        session = OpenSession(self._runner, found or await sessions.create_session(**key), config)
        loaded_session.set(session.adk)
        async for edit in paced(edits):
            await session.apply(edit)
        return session

    async def stored_event(self, address: Address, event_id: str) -> Json | None:
        session = await self._runner.session_service.get_session(**await self.old.key(address))
        return inspecting.stored_event(session, event_id)

    async def forget(self, address: Address) -> None:
        """Delete a context's session, its artifacts and our memories of it. Those of its user stay."""
        key = await self.old.key(address)
        await self.old.forget(address)
        if artifacts := self._runner.artifact_service:
            for name in await artifacts.list_artifact_keys(**key):
                if not name.startswith("user:"):
                    await artifacts.delete_artifact(**key, filename=name)
        if isinstance(memory := self._runner.memory_service, StoredMemory):
            await memory.forget(**key)
        await self._runner.session_service.delete_session(**key)

    async def run(self, job: Job, visits: Visits, output: RunOutput, task: Safekeeping) -> None:
        """Report to `visits` until the run ends or pauses. Raises only `TaskError`, unless cancelled."""
        session = job.session.adk
        run_config = give_context(job.offer, session, job.session.run_config, visits.plan.config)
        streaming = replace(self._streaming, streaming_mode=run_config.streaming_mode)
        scope = Scope(self.name, session.user_id, session.id)
        hooks = EventHooks(
            self.hooks, scope, visits.plan.config.custom_metadata, run_config.custom_metadata or {}
        )
        placeholders = Placeholders(self._runner.agent, visits, output, job.offer)
        watcher = Watcher(visits, output, streaming, placeholders.offer, job.tool_choice, hooks)
        watcher.placeholders = placeholders
        watcher.adapt = pausable
        watcher.app_is_resumable = self._is_resumable
        rerun = job.begin_with if isinstance(job.begin_with, Rerun) else None
        answers = (
            rerun.answers if rerun else job.begin_with if isinstance(job.begin_with, AddAnswers) else None
        )
        watcher.code = code = UserCode(visits, watcher.reader.calls, task, rerun.notes if rerun else {})
        watcher.reader.calls.reopen(job.open_calls, answers.declined_calls if answers else ())
        visits.last_event = session.events[-1].id if session.events else ""
        loaded_session.set(session)
        earlier_turns.set(lambda: _earlier_turns(job))
        current_client_values.set(job.offer.values)
        began = time.perf_counter()
        message, invocation_id = await job.session.begin(job.begin_with)
        await give_way(began)  # A large file takes long to decode, and as long again to store.
        await job.session.keep_recent(job.begin_with)
        runner: Runner = self._runner
        going_on = None
        if rerun:
            runner, going_on = self._going_on(job.session, rerun, watcher)
        elif answers and answers.late:
            # A resumable run is over once it has ended. A plain one goes back to the agent that called.
            runner = copy.copy(runner)
            runner.resumability_config = None
        config: dict[str, Any] = {"current": CurrentVisit(watcher, visits.root)}
        # Given none, ADK makes one from the environment several times for each agent and model call.
        config["telemetry"] = run_config.telemetry or TelemetryConfig()
        if metadata := job.offer.values.get("a2a_metadata"):
            # An agent that was written for ADK's own A2A server looks for it here.
            config["custom_metadata"] = {"a2a_metadata": metadata} | (run_config.custom_metadata or {})
        events = runner.run_async(
            user_id=session.user_id,
            session_id=session.id,
            invocation_id=invocation_id,
            new_message=message,
            run_config=run_config.model_copy(update=config),
            abort_signal=output.stopped,
        )
        sign_ins = SignIns(session, job.begin_with.inputs if isinstance(job.begin_with, AddAnswers) else ())
        try:
            visits.begin()
            async with aclosing(events):
                async for event in events:
                    for signed_in in sign_ins.completed():
                        visits.record(signed_in)
                    if not (going_on and going_on.is_echo(event)):
                        await self._read(event, session, watcher, code, output)
            for asker in watcher.reader.calls.askers:
                check_resumable(asker)
            await watcher.reporters.finish(visits.root)
            visits.leave(visits.root)
            watcher.reader.calls.request_inputs()
        except Exception as error:  # noqa: BLE001 - the user's code may raise anything.
            with suppress(Exception):  # The first error is the one to report.
                await watcher.reporters.finish(visits.root)
            raise watcher.explain(error)  # noqa: B904 - already chained.

    def _going_on(self, session: OpenSession, rerun: Rerun, watcher: Watcher) -> tuple[Runner, GoingOnPlugin]:
        """A runner for one run, so that no other pays for its plugin."""
        custom, plain, *others = self._runner.plugin_manager.plugins
        assert isinstance(plain, CallbackPlugin)
        plugin = GoingOnPlugin(plain, session.as_left, rerun.read)
        runner = copy.copy(self._runner)
        runner.plugin_manager = PluginManager([custom, plugin, *others])
        watcher.walks_back = True
        return runner, plugin

    async def _read(
        self, event: AdkEvent, session: Session, watcher: Watcher, code: UserCode, output: RunOutput
    ) -> None:
        if not event.partial:
            watcher.visits.last_event = event.id
        with reading(None if event.partial else event.id):
            for name, version, voice in await watcher.read(event):
                if part := await self._load_artifact(session, name, version):
                    await output.pour(media.of_part(part, name, voice, version))
        if not event.partial:
            await code.note_event(event, watcher.maker_of)
        await output.pace()

    async def _load_artifact(self, session: Session, name: str, version: int) -> types.Part | None:
        assert self._runner.artifact_service is not None
        return await self._runner.artifact_service.load_artifact(
            app_name=self.name, user_id=session.user_id, session_id=session.id, filename=name, version=version
        )

    async def close(self) -> None:
        await self._runner.close()


def _set_fields(given: RunConfig) -> dict[str, Any]:
    """Only ADK's own, so that no subclass can put anything in the watcher's place."""
    return {name: getattr(given, name) for name in given.model_fields_set if name in RunConfig.model_fields}


def _earlier_turns(job: Job) -> list[types.Content]:
    said = (content_of(_role(line), line.parts) for line in job.earlier if line.parts)
    return [job.session.withheld.readable(content) for content in said]


def _role(line: Recalled) -> str:
    return "model" if line.role == "assistant" else "user"
