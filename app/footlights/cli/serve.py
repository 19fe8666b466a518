"""`footlights serve` and `footlights demo`."""

import json
import logging
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, NamedTuple
from urllib.parse import quote

import typer

from footlights.cli.terminal import say, set_up_logging
from footlights.demo import FOLDER as DEMO_FOLDER
from footlights.errors import ConfigError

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


class _Example(NamedTuple):
    pipeline: str | None
    message: str


def serve(
    folder: Folder, host: _Host = None, port: _Port = None, dev: _Dev = False, insecure: _Insecure = False
) -> None:
    """Serve an ADK agent folder, or a folder of them.

    Each is served under its folder's name. Conversations are kept in `.footlights/` under the working
    directory, unless FOOTLIGHTS_DATABASE_URL says otherwise.

    Examples:

    ```
    footlights serve my_agent
    FOOTLIGHTS_API_KEYS=ada:a-long-key footlights serve agents --host 0.0.0.0 --port 9000
    ```
    """
    set_up_logging()
    _serve(folder, _Example(None, "Hello"), host=host, port=port, dev=dev or None, insecure=insecure or None)


def demo(host: _Host = None, port: _Port = None, insecure: _Insecure = False) -> None:
    """Serve five example pipelines that need no key and no network.

    Their model is scripted, unless FOOTLIGHTS_MODEL names a real one. Implies --dev.

    Examples:

    ```
    footlights demo --port 9000
    FOOTLIGHTS_MODEL=gemini-2.5-flash GOOGLE_API_KEY=... footlights demo
    ```
    """
    from footlights.folders.environment import load_env
    from footlights.settings import Settings

    set_up_logging()
    load_env(Path.cwd())
    model = Settings.load().model or "a scripted model (set FOOTLIGHTS_MODEL for a real one)"
    say(f"The demo runs on {model}.")
    _serve(
        DEMO_FOLDER,
        _Example("travel", "I want to fly to London"),
        host=host,
        port=port,
        dev=True,
        insecure=insecure or None,
    )


def _serve(folder: Path, example: _Example, **overrides: object) -> None:
    from footlights.cli.server import listen, origin_of, run
    from footlights.folders.loading import load_folder
    from footlights.server.gateway import Gateway
    from footlights.settings import Settings

    pipelines = load_folder(folder)
    failed = {name: error for name, error in pipelines.items() if isinstance(error, ConfigError)}
    served = [name for name in pipelines if name not in failed]
    if not served:
        raise ConfigError(
            "No pipeline loaded." + "".join(f"\n  {name}: {why}" for name, why in failed.items())
        )
    settings = Settings.load(**overrides)  # After the folders, since their .env files may hold settings.
    if settings.dev:
        logging.getLogger("uvicorn.access").setLevel(logging.INFO)
    with listen(settings) as listener:
        gateway = Gateway(pipelines, settings=settings)
        run(
            gateway,
            settings,
            listener,
            on_ready=lambda: _announce(origin_of(listener), served, failed, example),
        )


def _announce(origin: str, served: list[str], failed: Mapping[str, ConfigError], example: _Example) -> None:
    urls = {name: f"{origin}/pipelines/{quote(name, errors='replace')}" for name in served}
    say(("Footlights", "bold"), f" is at {origin}. Press Ctrl-C to stop.")
    for name, url in urls.items():
        say(("  serving ", "green"), (name, "bold"), f" at {url}")
    for name, error in failed.items():
        say(("  failed  ", "red"), (name, "bold"), f": {error}")
    body = json.dumps({"message": {"role": "user", "content": example.message}})
    url = urls.get(example.pipeline or "") or urls[served[0]]
    curl = ["curl", "-N", f"{url}/tasks", "-H", "Content-Type: application/json", "-d", body]
    say("Try it:\n  ", (shlex.join(curl), "cyan"))
