"""The options of `footlights chat`, and how it finds or starts a server."""

import asyncio
import logging
import shlex
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated
from urllib.parse import parse_qs, quote, unquote
from uuid import uuid4

import typer

from footlights.cli.terminal import say, set_up_logging
from footlights.errors import ConfigError
from footlights.text import suggest

_Target = Annotated[
    str, typer.Argument(metavar="URL_OR_FOLDER", help="A server, one of its pipelines, or an agent folder.")
]
_Pipeline = Annotated[str | None, typer.Option(help="Which pipeline, if there are several.")]
_Context = Annotated[
    str | None, typer.Option(help="The conversation to go on with.", show_default="a new one")
]
_ApiKey = Annotated[str | None, typer.Option(envvar="FOOTLIGHTS_API_KEY", help="Sent as a Bearer token.")]


def chat(
    target: _Target, pipeline: _Pipeline = None, context: _Context = None, api_key: _ApiKey = None
) -> None:
    """Talk to a pipeline in the terminal.

    Ctrl-C stops the running task, and Ctrl-D leaves. With piped input, each line is a message or an answer.

    Examples:

    ```
    footlights chat my_agent
    footlights chat http://localhost:8000 --pipeline travel
    ```
    """
    from footlights.cli.chat.dialogue import Dialogue
    from footlights.client import Client

    target, context = target.strip(), (context or "").strip() or uuid4().hex
    with _advice_on_keys(), ExitStack() as stack:
        remote = "://" in target
        if remote:
            origin, name = _find(target, pipeline, api_key)
        else:
            origin, name = stack.enter_context(_served(Path(target).expanduser(), pipeline))
        url = f"{origin}/pipelines/{quote(name, safe='')}"
        # A proxy named in the environment could not reach our own port.
        client = stack.enter_context(Client(url, api_key=api_key, trust_env=remote))
        if sys.stdin.isatty():
            say((name, "bold"), (". Ctrl-C stops a task, and Ctrl-D leaves.", "dim"))
        went_well = Dialogue(client, context).hold()
    say((f"To go on with this conversation, add --context {shlex.quote(context)}", "dim"), stderr=True)
    raise typer.Exit(0 if went_well else 1)


@contextmanager
def _advice_on_keys() -> Iterator[None]:
    from footlights.client import AuthError

    try:
        yield
    except AuthError as error:
        if error.status != 401:
            raise
        raise ConfigError(
            f"{error} Give --api-key or FOOTLIGHTS_API_KEY the key alone, without `user:`."
        ) from None


def _find(url: str, wanted: str | None, api_key: str | None) -> tuple[str, str]:
    """The server's root and the pipeline's name, from the URL of either."""
    from footlights.client.synchronous import pipeline_names

    url, _, query = url.partition("?")  # The console's address will do.
    wanted = wanted or parse_qs(query).get("pipeline", [None])[0]
    root, found, name = f"{url.rstrip('/')}/".rpartition("/pipelines/")
    root, name = (root, unquote(name.rstrip("/"))) if found else (url.rstrip("/"), "")
    return root, _pick(pipeline_names(root, api_key), wanted or name)


def _pick(names: list[str], wanted: str | None) -> str:
    if not wanted:
        if len(names) == 1:
            return names[0]
        raise ConfigError(f"Name a pipeline with --pipeline. {suggest('', names)}")
    alike = [name for name in names if name.casefold() == wanted.strip().casefold()]
    if not alike:
        raise ConfigError(f"There is no pipeline {wanted!r}. {suggest(wanted, names)}")
    return wanted if wanted in alike else alike[0]


@contextmanager
def _served(folder: Path, wanted: str | None) -> Iterator[tuple[str, str]]:
    """Serve one of a folder's pipelines on loopback. In a thread, so that Ctrl-C stays with the chat."""
    if not folder.exists():
        raise ConfigError(
            f"There is no folder {str(folder)!r}. A server's URL begins with http:// or https://."
        )
    set_up_logging()
    logging.getLogger("footlights").setLevel(logging.WARNING)

    import uvicorn

    from footlights.cli.serve.sockets import listen, origin_of
    from footlights.folders.loading import load_folder
    from footlights.server.gateway import Gateway
    from footlights.settings import Settings

    pipelines = load_folder(folder)
    name = _pick(list(pipelines), wanted)
    if isinstance(root := pipelines[name], ConfigError):
        raise root
    settings = Settings.load(host="127.0.0.1", port=0)
    gateway = Gateway({name: root}, settings=settings)
    server = uvicorn.Server(
        uvicorn.Config(gateway, lifespan="off", log_config=None, timeout_graceful_shutdown=1)
    )
    opened: Future[None] = Future()

    async def serve() -> None:
        try:
            async with gateway.lifespan():
                opened.set_result(None)
                await server.serve([listener])
        except Exception as error:
            if opened.done():
                raise
            opened.set_exception(error)

    with listen(settings) as listener:
        thread = threading.Thread(target=asyncio.run, args=(serve(),), daemon=True)
        thread.start()
        try:
            opened.result()
            yield origin_of(listener), name
        finally:
            server.should_exit = True
            thread.join()
