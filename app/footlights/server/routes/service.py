"""Health, and what is being served."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from footlights.events import Json
from footlights.server.requests import runtime_of

router = APIRouter(tags=["Service"])


@router.get("/healthz")
async def health() -> Json:
    """The process is alive."""
    return {"status": "ok"}


@router.get("/readyz")
async def readiness(request: Request) -> Json:
    """The server can write to its database and is taking new tasks."""
    await (await runtime_of(request)).check_ready()
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """The server's tasks, streams and delays, for Prometheus."""
    collector = (await runtime_of(request)).metrics
    return Response(generate_latest(collector), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@router.get("/pipelines")
async def list_pipelines(request: Request) -> list[Json]:
    """Every pipeline, with whether it loaded."""
    return [
        {"name": name, "description": engine.description if engine else "", "loaded": engine is not None}
        for name, engine in (await runtime_of(request)).engines.items()
    ]
