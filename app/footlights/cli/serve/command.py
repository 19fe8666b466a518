"""`footlights serve` and `footlights demo`."""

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


def serve(
    folder: Folder,
    host: _Host = None,
    port: _Port = None,
    dev: _Dev = False,
    insecure: _Insecure = False,
    workers: _Workers = 1,
    reload: _Reload = False,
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
    launch(Launch(folder, overrides, reload=reload), workers)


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
