"""A pipeline's shape, as data and as a drawing."""

from dataclasses import asdict

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse

from footlights.events import Json
from footlights.server.calls import Call, ThisCall
from footlights.text import json_safe
from footlights.topology.description import Description, describe
from footlights.topology.drawing import mermaid

router = APIRouter(prefix="/pipelines/{name}", tags=["Service"])


@router.get("")
def pipeline(call: ThisCall) -> Json:
    """Its nodes and edges, with each node's visibility and mode, and why.

    Only an operator gets silent nodes, route labels, loops and warnings.
    `operator` says whether the caller is one, and `dev` whether the server runs with `--dev`.
    """
    described: Json = json_safe(asdict(_described(call)))
    return described | {"operator": call.view.operator, "dev": call.runtime.settings.dev}


@router.get("/graph", response_class=PlainTextResponse)
def graph(call: ThisCall) -> str:
    """A Mermaid flowchart of the same, with internal nodes dashed."""
    return mermaid(_described(call))


def _described(call: Call) -> Description:
    engine = call.engine
    return describe(engine.name, engine.description, engine.plan, operator=call.view.operator)
