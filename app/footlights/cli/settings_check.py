"""The checks of a server's settings that the commands make before they use them."""

from collections.abc import Iterable
from typing import Any

from footlights.errors import ConfigError, UnreadSettingsError
from footlights.folders.environment import is_from_file, naming_lines
from footlights.server.api_keys import ApiKeys
from footlights.settings import Settings, refuse_lost_protection


def checked_settings(**overrides: Any) -> Settings:
    """An error names the file and line of each variable that came from a `.env`."""
    with naming_lines():
        settings = Settings.load(**overrides)
        if settings.api_keys:
            ApiKeys(settings.api_keys.get_secret_value())
        if is_from_file("FOOTLIGHTS_API_KEY") and not settings.has_authentication:
            raise ConfigError(
                "FOOTLIGHTS_API_KEY is not a server's setting. Write FOOTLIGHTS_API_KEYS=user:key"
            )
        refuse_lost_protection(settings, is_open=not settings.has_authentication)
    return settings


def refuse_unread(failures: Iterable[ConfigError]) -> None:
    """Pipelines share their settings, so the others may not be served without those of one that failed."""
    for error in failures:
        if isinstance(error, UnreadSettingsError):
            raise error
