"""Talk to a Footlights server from Python. This imports neither ADK nor the server.

with Client("http://localhost:8000/pipelines/travel") as client:
    for event in client.send("What should I see in Rome?"):
        if isinstance(event, events.ContentDelta):
            print(event.delta, end="")
"""

from footlights.client.asynchronous import AsyncClient, AsyncTask
from footlights.client.errors import (
    AuthError,
    ClientError,
    ConflictError,
    DeliveryUnknownError,
    NotFoundError,
    ProtocolError,
    ResponseError,
    TaskFailedError,
    UnreachableError,
)
from footlights.client.synchronous import Client, Task
from footlights.client.tools import Tool
from footlights.protocols.looopy import models as events

__all__ = [
    "AsyncClient",
    "AsyncTask",
    "AuthError",
    "Client",
    "ClientError",
    "ConflictError",
    "DeliveryUnknownError",
    "NotFoundError",
    "ProtocolError",
    "ResponseError",
    "Task",
    "TaskFailedError",
    "Tool",
    "UnreachableError",
    "events",
]
