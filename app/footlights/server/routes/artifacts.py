"""Downloads of what a pipeline made."""

import re
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from footlights.emit.chunks import bytes_of
from footlights.errors import not_found
from footlights.events import ArtifactStored, DataWritten
from footlights.server.requests import ThisRequest

router = APIRouter(prefix="/pipelines/{name}", tags=["Looopy"])

_MEDIA_TYPE = re.compile(r"[\w.+-]+/[\w.+-]+", re.ASCII)
_SCRIPTS = re.compile(r"(java|ecma|j|live)script|/css|/wasm", re.IGNORECASE)


@router.get("/contexts/{context_id:path}/artifacts/{artifact_id}")
async def download(
    request: ThisRequest,
    context_id: str,
    artifact_id: str,
    version: Annotated[int | None, Query(ge=1)] = None,
) -> Response:
    """A file, a dataset (one JSON object a line) or a data record, if the caller was shown it."""
    key = await request.contexts.key(await request.address(context_id))
    known = (
        await request.contexts.artifact_versions(key, artifact_id, request.view)
        if artifact_id.isprintable()
        else []
    )
    for event in known:
        match event:
            case DataWritten(name=name, data=data) as written if version in (None, written.version):
                return Response(to_json(data), headers=_headers(f"{name}.json", "application/json"))
            case ArtifactStored(_, artifact, size) if version in (None, 1):
                length = {} if artifact.encoding == "rows" else {"Content-Length": str(size)}
                headers = _headers(artifact.name, artifact.mime_type) | length
                chunks = request.contexts.artifact_chunks(key, artifact_id)
                return StreamingResponse((bytes_of(chunk) async for chunk in chunks), headers=headers)
    raise not_found("artifact", artifact_id)


def _headers(name: str, mime_type: str) -> dict[str, str]:
    """A model or a tool chose the content, so a browser must save it and never run it."""
    mime_type = mime_type.partition(";")[0].strip()
    safe = _MEDIA_TYPE.fullmatch(mime_type) and not _SCRIPTS.search(mime_type)
    return {
        "Content-Type": mime_type if safe else "application/octet-stream",
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(name[-200:], safe='')}",
        "Content-Security-Policy": "default-src 'none'; sandbox",
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "private, no-cache",
    }
