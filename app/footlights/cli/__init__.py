"""The `footlights` command. Each job has a module, which puts off the slow import of ADK until it runs."""

from importlib.metadata import version
from typing import Annotated

import typer

from footlights.cli import check
from footlights.cli.chat import command as chat
from footlights.cli.serve import command as serve
from footlights.cli.terminal import complain
from footlights.errors import FootlightsError

__all__ = ["main"]

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
app.command()(serve.serve)
app.command()(serve.demo)
app.command()(chat.chat)
app.command()(check.check)
app.command()(check.graph)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"footlights {version('footlights')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Serve Google ADK pipelines to frontends, and stream only what the user should see.

    Examples:

    ```
    footlights demo
    footlights check my_agent
    footlights serve my_agent
    ```
    """


def main() -> None:
    try:
        app()
    except FootlightsError as error:
        complain(error)
        raise SystemExit(1) from None
