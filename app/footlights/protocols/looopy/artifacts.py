"""Files, data and datasets in Looopy's words."""

from collections.abc import Callable

from footlights.events import Artifact, ArtifactChunk, ArtifactStored, DataWritten, Json
from footlights.protocols.base import present


def chunk(event: ArtifactChunk, url: str) -> tuple[str, int, Json]:
    artifact = event.artifact
    kind, field = ("dataset-write", "rows") if artifact.encoding == "rows" else ("file-write", "data")
    frame = {"artifactId": artifact.id, field: event.data, "index": event.index, "complete": event.complete}
    metadata = _sizes(event)
    if event.index == 0:
        frame |= _about(artifact)
        metadata |= present(url=url, toolCallId=artifact.call_id)
    return kind, event.voice.visit, frame | present(metadata=metadata or None)


def link(event: ArtifactStored, url: str) -> tuple[str, int, Json]:
    """For an artifact whose chunks were held back: one empty chunk that says where to get it."""
    empty: str | list[Json] = [] if event.artifact.encoding == "rows" else ""
    return chunk(ArtifactChunk(event.voice, event.artifact, 0, empty, complete=True, total=event.size), url)


def data(event: DataWritten) -> tuple[str, int, Json]:
    record = event.data if isinstance(event.data, dict) else {"value": event.data}
    about = present(artifactId=event.artifact_id, name=event.name, description=event.description)
    metadata = present(version=event.version, toolCallId=event.call_id)
    return "data-write", event.voice.visit, {**about, "data": record, "metadata": metadata}


def listing(event: DataWritten | ArtifactStored, url_of: Callable[[str], str]) -> Json:
    """An artifact in a task's summary."""
    if isinstance(event, DataWritten):
        about = present(artifactId=event.artifact_id, name=event.name, description=event.description)
        return about | {"data": event.data, "version": event.version, "url": url_of(event.artifact_id)}
    file = event.artifact
    about = present(artifactId=file.id, name=file.name, description=file.description)
    return about | {"mimeType": file.mime_type, "size": event.size, "url": url_of(file.id)}


def _sizes(event: ArtifactChunk) -> Json:
    if isinstance(event.data, str):
        return present(totalSize=event.total)
    return present(totalRows=event.total, batchSize=len(event.data) or None)


def _about(artifact: Artifact) -> Json:
    as_file = {"mimeType": artifact.mime_type, "encoding": artifact.encoding}
    form = {"schema": artifact.schema} if artifact.encoding == "rows" else as_file
    return present(name=artifact.name, description=artifact.description, **form)
