"""Files, data and datasets in Looopy's words."""

from footlights.events import Artifact, ArtifactChunk, ArtifactStored, DataWritten, Json


def chunk(event: ArtifactChunk, url: str) -> tuple[str, int, Json]:
    artifact = event.artifact
    kind, field = ("dataset-write", "rows") if artifact.encoding == "rows" else ("file-write", "data")
    frame = {"artifactId": artifact.id, field: event.data, "index": event.index, "complete": event.complete}
    return kind, event.voice.visit, frame | (_about(artifact, url) if event.index == 0 else {})


def link(event: ArtifactStored, url: str) -> tuple[str, int, Json]:
    """For an artifact whose chunks were held back: one empty chunk that says where to get it."""
    empty: str | list[Json] = [] if event.artifact.encoding == "rows" else ""
    return chunk(ArtifactChunk(event.voice, event.artifact, 0, empty, complete=True), url)


def data(event: DataWritten) -> tuple[str, int, Json]:
    record = event.data if isinstance(event.data, dict) else {"value": event.data}
    metadata = _given({"version": event.version, "toolCallId": event.call_id})
    about = _given({"name": event.name, "description": event.description})
    return (
        "data-write",
        event.voice.visit,
        {"artifactId": event.artifact_id, **about, "data": record, "metadata": metadata},
    )


def _about(artifact: Artifact, url: str) -> Json:
    own = {"schema": artifact.schema}
    form = (
        own
        if artifact.encoding == "rows"
        else {"mimeType": artifact.mime_type, "encoding": artifact.encoding}
    )
    metadata = _given({"url": url, "toolCallId": artifact.call_id})
    return _given({"name": artifact.name, "description": artifact.description, **form, "metadata": metadata})


def _given(fields: Json) -> Json:
    return {key: value for key, value in fields.items() if value is not None}
