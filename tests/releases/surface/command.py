"""The commands and their flags."""

import sys

import typer

from footlights.cli import main
from tests.releases.surface.listing import REQUIRED


def items():
    # The app has no public name, but is beside `main`.
    [app] = [each for each in vars(sys.modules[main.__module__]).values() if isinstance(each, typer.Typer)]
    yield from _command("command footlights", typer.main.get_command(app))


def _command(item, command):
    yield item, []
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        traits = [REQUIRED if each.required else f"default {each.default!r}"]
        traits += [f"variable {each.envvar}"] if each.envvar else []
        if each in arguments:
            yield f"{item} > #{arguments.index(each)}", traits
        else:
            for flag in (*each.opts, *each.secondary_opts):
                yield f"{item} > {flag}", ["switch" if each.is_flag else "with a value", *traits]
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{item} {name}", inner)
