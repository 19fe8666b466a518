"""A pipeline's shape, as data and as a drawing."""

from dataclasses import asdict

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse

from footlights.events import Json
from footlights.server.requests import PipelineRequest, ThisRequest
from footlights.text import json_safe
from footlights.topology.description import Description, describe
from footlights.topology.drawing import mermaid
from footlights.view.description import for_user

router = APIRouter(prefix="/pipelines/{name}", tags=["Service"])


@router.get("")
def pipeline(request: ThisRequest) -> Json:
    """Its nodes and edges, with each node's visibility and mode, and why.

    Only an operator gets silent nodes, route labels, loops and warnings.
    `operator` says whether the caller is one, and `dev` whether the server runs with `--dev`.
    """
    described: Json = json_safe(asdict(_described(request)))
    return described | {"operator": request.view.operator, "dev": request.runtime.settings.dev}


@router.get("/graph", response_class=PlainTextResponse)
def graph(request: ThisRequest) -> str:
    """A Mermaid flowchart of the same, with internal nodes dashed."""
    return mermaid(_described(request))


def _described(request: PipelineRequest) -> Description:
    engine = request.engine
    whole = describe(engine.name, engine.description, engine.plan)
    return whole if request.view.operator else for_user(whole)
