"""`footlights serve` and `footlights demo`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from footlights.cli.terminal import say, set_up_logging
from footlights.demo import FOLDER as DEMO_FOLDER

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="An agent folder, or a folder of them.")]
_Host = Annotated[
    str | None, typer.Option(help="The address to listen on.", show_default="FOOTLIGHTS_HOST, or 127.0.0.1")
]
_Port = Annotated[
    int | None,
    typer.Option(
        min=0, max=65535, help="The port; 0 picks a free one.", show_default="FOOTLIGHTS_PORT, or 8000"
    ),
]
_Dev = Annotated[
    bool,
    typer.Option("--dev", help="For your own machine: every caller is an operator, and requests are logged."),
]


_Insecure = Annotated[
    bool,
    typer.Option("--insecure", help="Listen on a public address even with no authentication, or with --dev."),
]
_Workers = Annotated[
    int, typer.Option(min=1, max=256, help="Processes that share the port. Needs PostgreSQL and Redis.")
]
_Reload = Annotated[bool, typer.Option("--reload", help="Restart when a file in the folder is edited.")]
_AdkFlag = partial(typer.Option, rich_help_panel="As for adk api_server", show_default=False)
_Sessions = Annotated[
    str | None,
    _AdkFlag("--session_service_uri", help="Where ADK's sessions are kept, such as sqlite:///sessions.db."),
]
_Artifacts = Annotated[
    str | None, _AdkFlag("--artifact_service_uri", help="Where artifacts are kept, such as gs://bucket.")
]
_Memory = Annotated[
    str | None, _AdkFlag("--memory_service_uri", help="The memory service, such as rag://corpus.")
]
_Origins = Annotated[
    list[str] | None,
    _AdkFlag("--allow_origins", help="An origin whose pages may call, or regex:PATTERN. May be repeated."),
]


def serve(
    folder: Folder,
    host: _Host = None,
    port: _Port = None,
    dev: _Dev = False,
    insecure: _Insecure = False,
    workers: _Workers = 1,
    reload: _Reload = False,
    session_service_uri: _Sessions = None,
    artifact_service_uri: _Artifacts = None,
    memory_service_uri: _Memory = None,
    allow_origins: _Origins = None,
) -> None:
    """Serve an ADK agent folder, or a folder of them.

    Each is served under its folder's name. Conversations are kept in `.footlights/` under the working
    directory, unless FOOTLIGHTS_DATABASE_URL says otherwise.

    Examples:

    ```
    footlights serve my_agent --reload
    FOOTLIGHTS_API_KEYS=ada:a-long-key footlights serve agents --host 0.0.0.0 --port 9000
    ```
    """
    from footlights.cli.serve.launcher import Launch, launch

    overrides = {"host": host, "port": port, "dev": dev or None, "insecure": insecure or None}
    origins = tuple(word for given in allow_origins or () for word in _origins_in(given.strip()))
    uris = {
        "session_service": session_service_uri,
        "artifact_service": artifact_service_uri,
        "memory_service": memory_service_uri,
    }
    services = {name: uri.strip() for name, uri in uris.items() if uri and uri.strip()}
    plan = Launch(folder, overrides | {"cors_origins": origins or None}, reload=reload, services=services)
    launch(plan, workers)


def _origins_in(flag: str) -> list[str]:
    return [flag] if flag.startswith("regex:") else flag.replace(",", " ").split()


def demo(host: _Host = None, port: _Port = None, insecure: _Insecure = False) -> None:
    """Serve five example pipelines that need no key and no network.

    Their model is scripted, unless FOOTLIGHTS_MODEL names a real one. Implies --dev.

    Examples:

    ```
    footlights demo --port 9000
    FOOTLIGHTS_MODEL=gemini-2.5-flash GOOGLE_API_KEY=... footlights demo
    ```
    """
    from footlights.cli.serve.launcher import Launch, launch
    from footlights.folders.environment import load_env
    from footlights.settings import Settings

    set_up_logging(None)
    load_env(Path.cwd())
    model = Settings.load().model or "a scripted model (set FOOTLIGHTS_MODEL for a real one)"
    say(f"The demo runs on {model}.")
    overrides = {"host": host, "port": port, "dev": True, "insecure": insecure or None}
    launch(Launch(DEMO_FOLDER, overrides, example=("travel", "I want to fly to London")))
