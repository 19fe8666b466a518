"""Opens the database that the settings name."""

import re

from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from footlights.errors import ConfigError, StoreError
from footlights.settings import Settings
from footlights.store.databases.base import Database
from footlights.store.databases.sqlite import Sqlite
from footlights.store.migrations import migrate
from footlights.store.urls.parts import is_postgres, unwrap


async def open_database(settings: Settings) -> Database:
    """With its tables up to date. Raises `ConfigError` if that cannot be had."""
    url = unwrap(settings.database_url)
    database = _postgres(url, settings.lease_seconds) if is_postgres(url) else _sqlite(url)
    try:
        await database.migrate(migrate)
    except (ConfigError, StoreError) as error:
        await database.close()
        if isinstance(error, ConfigError):
            raise
        cause = str(getattr(error.__cause__, "orig", error.__cause__))
        # Where one option has swallowed the next, libpq quotes both.
        cause = re.sub(r"(?i)(password\s*=).*", r"\1...", cause)
        raise ConfigError(f"Cannot open the database {database.file or 'server'}: {cause}") from None
    return database


def _postgres(url: str, lease_seconds: float) -> Database:
    try:
        from footlights.store.databases.postgres import Postgres
        from footlights.store.urls import postgres
    except ImportError:
        raise ConfigError("PostgreSQL needs more packages. Install footlights[cluster].") from None
    try:
        return Postgres(postgres.read(url), lease_seconds)
    except ValueError as error:
        raise ConfigError(f"FOOTLIGHTS_DATABASE_URL: {error}.") from None


def _sqlite(text: str) -> Database:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise ConfigError("FOOTLIGHTS_DATABASE_URL is not a URL. Try sqlite:///footlights.db.") from None
    if (kind := url.get_backend_name().lower()) != "sqlite":
        raise ConfigError(f"FOOTLIGHTS_DATABASE_URL: {kind!r} is not supported. Use sqlite or postgresql.")
    return Sqlite(url)
