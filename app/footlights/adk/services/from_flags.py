"""Makes ADK's services from the flags of `adk api_server`, with ADK's own registry."""

import re
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from footlights.adk import private
from footlights.errors import ConfigError
from footlights.text_files import read_text, typing_hint

_POSTGRES = ["postgres", "postgresql", *(f"postgresql+{name}" for name in ("asyncpg", "psycopg", "psycopg2"))]


def services_from(uris: Mapping[str, str], folder: Path, agents_dir: Path) -> dict[str, Any]:
    """Both `uris` and the result are by the name of a `Gateway`'s argument."""
    if not uris:
        return {}
    # These take a while to import, and most servers have no use for them.
    from google.adk.cli.service_registry import get_service_registry, load_services_module
    from google.adk.cli.utils import service_factory

    makers: dict[str, Callable[..., Any]] = {
        "session_service": service_factory.create_session_service_from_options,
        "artifact_service": partial(service_factory.create_artifact_service_from_options, strict_uri=True),
        "memory_service": service_factory.create_memory_service_from_options,
    }
    # Before the folder's own, which may replace them. psycopg cannot use Windows's event loop.
    if find_spec("psycopg") and sys.platform != "win32":
        for scheme in _POSTGRES:
            get_service_registry().register_session_service(scheme, _postgres_sessions)
    path = list(sys.path)
    # ADK reads only UTF-8, and after a fault goes on without the file's services.
    files = (folder / "services.yaml", folder / "services.yml")
    with private.services_yaml_from({str(file): _read_yaml(file) for file in files if file.exists()}):
        load_services_module(str(folder))
    # ADK puts the folder first, where one of its files could hide a library.
    sys.path[:] = [*path, *(each for each in sys.path if each not in path)]
    made = {}
    for name, uri in uris.items():
        try:
            made[name] = makers[name](base_dir=agents_dir, **{f"{name}_uri": uri})
        except Exception as error:  # noqa: BLE001 - a folder's own factory may raise anything.
            why = re.sub(r"://\S*@", "://", f"{error} {error.__cause__ or ''}".strip())
            advice = "Give a URI that `adk api_server` takes, or register its scheme in services.py."
            raise ConfigError(f"--{name}_uri: {why.rstrip('.')}. {advice}") from None
    return made


def _postgres_sessions(uri: str, **_: Any) -> Any:
    """ADK's own service, on connections that read a URL and pass a pooler as ours do."""
    from google.adk.sessions import DatabaseSessionService

    from footlights.store.databases import libpq
    from footlights.store.urls import postgres

    return DatabaseSessionService(db_engine=libpq.async_engine(postgres.read(uri)))


def _read_yaml(file: Path) -> object:
    try:
        return yaml.safe_load(text := read_text(file))
    except yaml.MarkedYAMLError as error:  # Its own message quotes the line, which may hold a password.
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ConfigError(
            f"{file}, line {line}: bad YAML: {error.problem}.{typing_hint(text, line)}"
        ) from None
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise ConfigError(f"{file}: {getattr(error, 'strerror', error)}.") from None
