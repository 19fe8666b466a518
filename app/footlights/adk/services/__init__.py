"""The ADK services that a gateway's pipelines share: the user's own, or else ours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from google.adk.agents import RunConfig
from google.adk.artifacts import BaseArtifactService
from google.adk.auth.credential_service.base_credential_service import BaseCredentialService
from google.adk.auth.credential_service.in_memory_credential_service import InMemoryCredentialService
from google.adk.memory import BaseMemoryService
from google.adk.plugins import BasePlugin
from google.adk.sessions import BaseSessionService

from footlights.adk.services.artifacts import StoredArtifacts
from footlights.adk.services.memory import StoredMemory
from footlights.adk.services.sessions import StoredSessions
from footlights.store.cache import Cache
from footlights.store.databases.base import Database

__all__ = [
    "BaseArtifactService",
    "BaseCredentialService",
    "BaseMemoryService",
    "BasePlugin",
    "BaseSessionService",
    "RunConfig",
    "Services",
]


@dataclass(frozen=True)
class Services:
    """What a `Gateway` was given for ADK. `completed` puts ours in place of any that is missing."""

    session_service: BaseSessionService | None = None
    artifacts: BaseArtifactService | None = None
    memory: BaseMemoryService | None = None
    credentials: BaseCredentialService | None = None
    plugins: Sequence[BasePlugin] = ()
    run_config: RunConfig | None = None
    database: Database | None = None

    def completed(self, database: Database, cache: Cache | None = None) -> Self:
        return replace(
            self,
            database=database,
            session_service=self.session_service or StoredSessions(database, cache or Cache(0)),
            artifacts=self.artifacts or StoredArtifacts(database),
            memory=self.memory or StoredMemory(database),
            credentials=self.credentials or InMemoryCredentialService(),
        )

    @property
    def sessions(self) -> BaseSessionService:
        assert self.session_service is not None
        return self.session_service

    @property
    def takes_any_value(self) -> bool:
        """ADK's own database services raise on some values that JSON lacks."""
        return isinstance(self.session_service, StoredSessions)
