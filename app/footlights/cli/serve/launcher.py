"""Serves a folder: in this process, or in workers under a supervisor."""

import json
import logging
import os
import shlex
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from footlights.cli.serve.sockets import listen, origin_of, refuse_exposure
from footlights.cli.serve.supervisor import Supervisor
from footlights.cli.settings_check import checked_settings, refuse_unread
from footlights.cli.terminal import complain, say, set_up_logging
from footlights.errors import ConfigError, FootlightsError
from footlights.folders import finding
from footlights.folders.environment import load_env, load_protections
from footlights.settings import Settings, misspelt_variables
from footlights.store.urls.parts import is_postgres
from footlights.tasks.tally import Tally

_CLOSING_SECONDS = 15  # After its grace period, how long a worker has to close before it is killed.
_RELOAD_SECONDS = 3


@dataclass(frozen=True)
class Launch:
    """What the command was asked to serve, and how."""

    folder: Path
    overrides: Mapping[str, Any]
    """Settings from the command line."""
    example: tuple[str | None, str] = (None, "Hello")
    """A pipeline and a message to suggest."""
    reload: bool = False
    services: Mapping[str, str] = field(default_factory=dict)
    """The URIs of ADK's services, by the name of the gateway's argument. Each worker makes its own."""


def launch(plan: Launch, workers: int = 1) -> None:
    _set_up_early_logging()
    if workers == 1 and not plan.reload:
        _serve(plan)
        return
    folder = finding.resolve(plan.folder)
    settings = _peek_at_settings(folder, plan.overrides)
    set_up_logging(settings.log_format, settings.log_level)
    if workers > 1 and not (is_postgres(settings.database_url) and settings.redis_url):
        raise ConfigError(
            "--workers needs PostgreSQL and Redis, through which the workers share their tasks. "
            "Install footlights[cluster], and set FOOTLIGHTS_DATABASE_URL and FOOTLIGHTS_REDIS_URL."
        )
    if workers > 1 and (name := next((k for k, uri in plan.services.items() if _is_in_memory(uri)), None)):
        raise ConfigError(f"--workers cannot share a service that is in memory. Leave out --{name}_uri.")
    stop_seconds = _RELOAD_SECONDS if plan.reload else settings.shutdown_seconds + _CLOSING_SECONDS
    with listen(settings) as listener:
        serve = partial(_serve_as_worker, plan, listener)
        raise SystemExit(Supervisor(serve, workers, stop_seconds, folder if plan.reload else None).run())


def _is_in_memory(uri: str) -> bool:
    return uri.startswith("memory:") or uri.endswith(":memory:") or uri == "sqlite://"


def _set_up_early_logging() -> None:
    """Logging for while the folder loads. Its `.env` may add settings, so they are not checked yet."""
    set_up_logging(None)
    with suppress(ConfigError):
        settings = Settings.load()
        set_up_logging(settings.log_format, settings.log_level)


def _peek_at_settings(folder: Path, overrides: Mapping[str, Any]) -> Settings:
    """What a worker will find, without running the folder's code or leaving its `.env` in the environment."""
    real = dict(os.environ)
    try:
        for each in (folder, *finding.agent_folders(folder)):
            load_protections(each)
        for each in finding.agent_folders(folder):
            with suppress(ConfigError):  # A worker reports it.
                load_env(each)
        return checked_settings(**overrides)
    finally:
        for name in os.environ.keys() - real.keys():
            del os.environ[name]
        os.environ.update(real)


def _serve_as_worker(
    plan: Launch, listener: socket.socket, tally: Tally | None, first: bool, ready: Callable[[], None]
) -> None:
    _set_up_early_logging()
    try:
        _serve(plan, listener, ready, announce=first, tally=tally)
    except FootlightsError as error:
        complain(error)
        raise SystemExit(1) from None


def _serve(
    plan: Launch,
    shared: socket.socket | None = None,
    ready: Callable[[], None] = lambda: None,
    *,
    announce: bool = True,
    tally: Tally | None = None,
) -> None:
    from footlights.adk.pipeline import Pipeline, adopt_from
    from footlights.adk.services.from_flags import services_from
    from footlights.adk.telemetry import export_telemetry
    from footlights.cli.serve.uvicorn_server import run
    from footlights.folders.loading import load_folder
    from footlights.server.gateway import Gateway, WorkerGateway

    pipelines = load_folder(plan.folder)
    failed = {name: error for name, error in pipelines.items() if isinstance(error, ConfigError)}
    refuse_unread(failed.values())
    served = [name for name in pipelines if name not in failed]
    if not served and not plan.reload:  # After a broken edit, a 503 is better than no answer.
        raise ConfigError(
            "No pipeline loaded." + "".join(f"\n  {name}: {why}" for name, why in failed.items())
        )
    # After the folders, since their .env files may hold settings.
    settings = checked_settings(**plan.overrides, shutdown_seconds=0 if plan.reload else None)
    set_up_logging(settings.log_format, settings.log_level)
    if settings.dev and settings.log_level == "info":
        logging.getLogger("uvicorn.access").setLevel(logging.INFO)
    export_telemetry()
    folder = finding.resolve(plan.folder)
    homes = {each.name: each for each in (folder, *finding.agent_folders(folder))}
    for name, pipeline in pipelines.items():
        if isinstance(pipeline, Pipeline):
            adopt_from(pipeline, homes[name])
    services = services_from(plan.services, folder, homes[next(iter(pipelines))].parent)
    for warning in misspelt_variables() if announce else ():
        logging.getLogger(__name__).warning("%s", warning)

    def on_ready() -> None:
        if announce:
            _announce(origin_of(listener), served, failed, plan.example, settings)
        else:
            for name, error in failed.items():
                logging.getLogger(__name__).error("%s failed to load: %s", name, error)
        ready()

    with shared or listen(settings) as listener:
        refuse_exposure(listener.getsockname()[0], settings)  # An edit may have taken the keys away.
        gateway = partial(WorkerGateway, tally) if tally else Gateway
        run(gateway(pipelines, settings=settings, **services), settings, listener, on_ready)


def _announce(
    origin: str,
    served: list[str],
    failed: Mapping[str, ConfigError],
    example: tuple[str | None, str],
    settings: Settings,
) -> None:
    urls = {name: f"{origin}/pipelines/{quote(name, errors='replace')}" for name in served}
    say(("Footlights", "bold"), f" is at {origin}. Press Ctrl-C to stop.")
    for name, url in urls.items():
        say(("  serving ", "green"), (name, "bold"), f" at {url}")
    for name, error in failed.items():
        say(("  failed  ", "red"), (name, "bold"), f": {error}")
    if not served:
        return
    pipeline, message = example
    body = json.dumps({"message": {"role": "user", "content": message}})
    name = pipeline if pipeline in urls else served[0]
    curl = ["curl", "-N", f"{urls[name]}/tasks", "-H", "Content-Type: application/json", "-d", body]
    curl += ["-H", "Authorization: Bearer YOUR_KEY"] if settings.has_authentication else []
    say(f"Authentication is {'on' if settings.has_authentication else 'off'}.")
    say("Open the console:\n  ", (f"{origin}/?pipeline={quote(name, errors='replace')}", "cyan"))
    say("Try it:\n  ", (shlex.join(curl), "cyan"))
