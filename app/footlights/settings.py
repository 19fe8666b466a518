"""A server's settings. Each has a `FOOTLIGHTS_` variable."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from footlights.errors import ConfigError
from footlights.events import OnBusy
from footlights.text import keyword


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FOOTLIGHTS_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    dev: bool = False
    model: str | None = None
    """A real model for the demo."""

    database_url: str = Field("sqlite:///.footlights/footlights.db", repr=False)
    lease_seconds: float = Field(10, gt=0)
    """How long a silent process keeps its tasks before another ends them."""
    shutdown_seconds: float = Field(20, ge=0)
    """How long running tasks may go on after SIGTERM."""

    on_busy: Annotated[OnBusy, BeforeValidator(keyword)] = "reject"
    """What a message does to a context whose task is still running."""
    task_seconds: float = Field(600, gt=0)
    """How long a task may work, not counting its waits."""
    input_seconds: float | None = Field(None, gt=0)
    """How long a pause stays open. By default, for ever."""

    heartbeat_seconds: float = Field(15, gt=0)
    stall_seconds: float = Field(60, gt=0)
    """How long a client may read nothing before its stream is dropped."""

    @field_validator("*", mode="before")
    @classmethod
    def _trim(cls, value: object) -> object:
        return value.strip() if isinstance(value, str) else value

    @classmethod
    def load(cls, **overrides: Any) -> Self:
        """Read the environment, under any overrides that are not `None`."""
        try:
            return cls(**{name: value for name, value in overrides.items() if value is not None})
        except ValidationError as error:
            faults = (
                f"FOOTLIGHTS_{str(fault['loc'][0]).upper()}: {fault['msg']}" if fault["loc"] else fault["msg"]
                for fault in error.errors()
            )
            raise ConfigError("; ".join(faults)) from None
