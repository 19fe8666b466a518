"""Finds the root that a module or a YAML file defines."""

import io
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

from google.adk.agents import config_agent_utils
from google.adk.apps import App
from google.adk.workflow import BaseNode

from footlights.adk import private
from footlights.adk.ag_ui_adk.objects import Wrapped, as_wrapped, wrapped_among
from footlights.adk.pipeline import built, is_builder
from footlights.text_files import read_text

Root: TypeAlias = BaseNode | App | Wrapped


class UnreadableError(Exception):
    """A YAML file cannot be read as text. The message names it."""


def exported(module: ModuleType) -> Root | None:
    if isinstance(app := getattr(module, "app", None), App):
        return app
    root = built(getattr(module, "root_agent", None))
    return root if isinstance(root, Root) else as_wrapped(root)


def with_wrapper(module: ModuleType, root: Root | None) -> Root | None:
    """The root with the `ADKAgent` that ag-ui-adk served it with, which may also be the only sign of it."""
    if root is None and hasattr(module, "root_agent"):
        return None
    inner = getattr(module, "agent", None)
    values = [*vars(module).values(), *(vars(inner).values() if isinstance(inner, ModuleType) else ())]
    return wrapped_among(values, root) or root


def in_app_of(module: ModuleType, root: BaseNode) -> Root:
    """Another root for a module's `app`, if it has one, so that its plugins still apply."""
    app = getattr(module, "app", None)
    return app.model_copy(update={"root_agent": root}) if isinstance(app, App) else root


def why_no_root(module: ModuleType) -> str:
    if hasattr(module, "root_agent"):
        return f"`root_agent` is a {type(module.root_agent).__name__}, not an ADK agent, Workflow or App."
    agents = [name for name, value in vars(module).items() if isinstance(value, Root) or is_builder(value)]
    likely = agents[-1] if agents else "Agent(...)"
    return f"it defines no `root_agent` or `app`. Add a line like `root_agent = {likely}`."


def from_yaml(file: Path, importer: object) -> BaseNode:
    """`importer.import_module` finds the code that the file refers to."""
    with private.yaml_hooks(_open_text, importer):
        return config_agent_utils.from_config(str(file))


def _open_text(file: str, *_: object, **__: object) -> io.StringIO:
    try:
        return io.StringIO(read_text(Path(file)))
    except (OSError, ValueError) as error:
        raise UnreadableError(f"{file}: {getattr(error, 'strerror', error)}") from error
