"""`footlights check` and `footlights graph`."""

import json
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from footlights.cli.serve.command import Folder
from footlights.cli.terminal import Line, say_all, set_up_logging
from footlights.errors import ConfigError
from footlights.folders import finding

if TYPE_CHECKING:
    from footlights.topology.description import Description

_Json = Annotated[bool, typer.Option("--json", help="Print JSON, by pipeline name.")]
_Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 if there is any warning.")]
_Write = Annotated[bool, typer.Option("--write", help="Put each guess into footlights.toml, to review.")]
_STYLES = {"user": "bold green", "internal": "yellow", "zero_cost": "dim"}


def check(folder: Folder, as_json: _Json = False, strict: _Strict = False, write: _Write = False) -> None:
    """Show who speaks to the user and why, and warn of likely mistakes.

    It loads the folder's code but calls no model. It exits with 1 if a pipeline or a setting is wrong.

    Examples:

    ```
    footlights check my_agent
    footlights check agents --strict
    footlights check my_agent --write
    ```
    """
    from footlights.cli.settings_check import checked_settings
    from footlights.settings import misspelt_variables

    loaded, failed = _describe_all(folder)
    misspelt = list(misspelt_variables())
    say_all(([("warning", "bold yellow"), f" {each}"] for each in misspelt), stderr=True)
    if as_json:
        errors = {name: {"name": name, "error": str(error)} for name, error in failed.items()}
        typer.echo(json.dumps({each.name: asdict(each) for each in loaded} | errors, indent=2))
    else:
        say_all(line for each in loaded for line in _report(each))
    if write:
        say_all((line for each in loaded for line in _write(folder, each)), stderr=as_json)
    _raise_for(failed)
    checked_settings()
    if strict and (misspelt or any(each.warnings for each in loaded)):
        raise typer.Exit(1)


def graph(folder: Folder) -> None:
    """Print a pipeline as a Mermaid flowchart, with its internal nodes dashed.

    A folder of pipelines gives one chart for each, after a comment with its name.

    Examples:

    ```
    footlights graph my_agent > my_agent.mmd
    ```
    """
    from footlights.topology.drawing import mermaid

    loaded, failed = _describe_all(folder)
    titled = len(loaded) + len(failed) > 1
    charts = ((f"%% {json.dumps(each.name)}\n" if titled else "") + mermaid(each) for each in loaded)
    typer.echo("\n".join(charts).encode(), nl=False)
    _raise_for(failed)


def _describe_all(folder: Path) -> tuple[list["Description"], dict[str, ConfigError]]:
    set_up_logging()
    from footlights.adk.pipeline import unpack
    from footlights.folders.loading import load_folder
    from footlights.topology.description import describe

    with redirect_stdout(sys.stderr):  # What the folder's code prints must not spoil the JSON or the chart.
        pipelines = load_folder(folder)
    loaded, failed = [], {}
    for name, pipeline in pipelines.items():
        if isinstance(pipeline, ConfigError):
            failed[name] = pipeline
        else:
            _, root, plan = unpack(pipeline)
            loaded.append(describe(name, root.description, plan))
    return loaded, failed


def _write(folder: Path, pipeline: "Description") -> Iterator[Line]:
    from footlights.folders.guess_writer import write_guesses

    top = finding.resolve(folder)
    home = next((each for each in finding.agent_folders(top) if each.name == pipeline.name), top)
    file = finding.config_file(home) or home / finding.CONFIG
    written = write_guesses(file, pipeline.warnings)
    yield [f"Review these new lines in {file}:" if written else f"{pipeline.name} has no guesses to write."]
    yield from ([f"  {setting}"] for setting in written)


def _raise_for(failed: dict[str, ConfigError]) -> None:
    if failed:
        raise ConfigError("\n".join(f"{name} failed to load: {error}" for name, error in failed.items()))


def _report(pipeline: "Description") -> Iterator[Line]:
    yield [(pipeline.name, "bold"), f" (policy: {pipeline.policy})"]
    labels = ["  " * node.path.count("/") + node.path.rpartition("/")[2] for node in pipeline.nodes]
    width = max(map(len, [*labels, "node"]))
    yield [(f"  {'node':{width}}  {'kind':10}  {'visibility':10}  {'mode':16}  why", "dim")]
    for label, node in zip(labels, pipeline.nodes, strict=True):
        visibility = (f"{node.visibility:10}", _STYLES[node.visibility])
        row: Line = [f"  {label:{width}}  {node.kind:10}  ", visibility, f"  {node.mode:16}  {node.reason}"]
        yield [*row, (" (a guess)", "bold yellow")] if node.guessed else row
    for loop in pipeline.loops:
        speaker = " or ".join(path.rpartition("/")[2] for path in loop.speakers)
        yield [f"  {loop.path}: ", (speaker, "bold"), f" speaks for the loop. Its answer is {loop.reason}."]
    for warning in pipeline.warnings:
        yield [("  warning", "bold yellow"), f" [{warning.code}] {warning.path}: {warning.message}"]
    yield [("" if pipeline.warnings else "  No warnings.\n", "green")]
