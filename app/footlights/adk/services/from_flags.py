"""Makes ADK's services from the flags of `adk api_server`, with ADK's own registry."""

import re
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from footlights.errors import ConfigError


def services_from(uris: Mapping[str, str], folder: Path, agents_dir: Path) -> dict[str, Any]:
    """Both `uris` and the result are by the name of a `Gateway`'s argument."""
    if not uris:
        return {}
    # These take a while to import, and most servers have no use for them.
    from google.adk.cli.service_registry import load_services_module
    from google.adk.cli.utils import service_factory

    makers: dict[str, Callable[..., Any]] = {
        "session_service": service_factory.create_session_service_from_options,
        "artifact_service": partial(service_factory.create_artifact_service_from_options, strict_uri=True),
        "memory_service": service_factory.create_memory_service_from_options,
    }
    path = list(sys.path)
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
