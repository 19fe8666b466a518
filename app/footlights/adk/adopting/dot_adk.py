"""Opens what ADK's own server leaves in an agent folder when it is given no flags. Nothing is made."""

import logging
import os
import sqlite3
from pathlib import Path

from google.adk.artifacts import BaseArtifactService
from google.adk.artifacts.file_artifact_service import FileArtifactService
from google.adk.sessions import BaseSessionService
from google.adk.sessions.sqlite_session_service import SqliteSessionService

logger = logging.getLogger("footlights.adopting")


def sessions(folder: Path | None) -> BaseSessionService | None:
    if not (file := _inside(folder, "session.db")):
        return None
    try:
        service = SqliteSessionService(str(file))
    except (OSError, RuntimeError, sqlite3.Error) as error:
        logger.warning("The old conversations in %s are not served: %s", file, error)
        return None
    logger.info("Serving the old conversations in %s too.", file)
    return service


def artifacts(folder: Path | None) -> BaseArtifactService | None:
    files = _inside(folder, "artifacts")
    return FileArtifactService(files) if files and files.is_dir() else None


def _inside(folder: Path | None, name: str) -> Path | None:
    if folder is None or os.environ.get("ADK_DISABLE_LOCAL_STORAGE", "").strip().lower() in ("1", "true"):
        return None
    path = folder / ".adk" / name
    return path if os.access(path, os.F_OK) else None
