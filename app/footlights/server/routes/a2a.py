"""A2A's routes: the agent card, and one for every JSON-RPC method."""

import hashlib
from contextlib import aclosing
from dataclasses import dataclass, replace
from email.utils import formatdate
from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from pydantic import RootModel

from footlights.errors import BusyError, RequestError
from footlights.events import WHOLE_KINDS, Json, RunEnd, TextDelta
from footlights.protocols.a2a import rpc
from footlights.protocols.a2a.card import agent_card, readable_by_older_clients
from footlights.protocols.a2a.encoder import A2aEncoder
from footlights.protocols.a2a.listing import ListParams, page_token
from footlights.protocols.a2a.request import SendParams, TaskParams
from footlights.protocols.a2a.snapshot import Snapshot
from footlights.protocols.base import invalid
from footlights.server.bodies import validate
from footlights.server.frames import FrameId, frame_bytes, frames_of
from footlights.server.requests import PipelineRequest, ThisRequest
from footlights.server.sse import once, preceded
from footlights.settings import Settings
from footlights.tasks.deciding.decisions import Idle
from footlights.turns import TaskRecord

router = APIRouter(prefix="/pipelines/{name}/a2a", tags=["A2A"])

_LOADED_AT = formatdate(usegmt=True)


@router.get("/.well-known/agent-card.json", summary="Get the Agent Card")
async def card(request: ThisRequest) -> Response:
    """The pipeline's agent card. It may be cached, and `If-None-Match` gives 304 while it is unchanged."""
    engine, root = request.engine, request.http.scope.get("root_path", "").rstrip("/")
    url = _absolute(request, quote(f"{root}/pipelines/{engine.name}/a2a"))
    made = agent_card(engine.name, engine.description, url, _security_schemes(request.runtime.settings))
    # The standard takes a request that names no version to be from 0.3.
    response = JSONResponse(
        made if "a2a-version" in request.http.headers else readable_by_older_clients(made)
    )
    tag = f'"{hashlib.sha256(response.body).hexdigest()[:32]}"'
    # It is private because it may have needed a credential, which a shared cache would not ask for.
    caching = {
        "ETag": tag,
        "Cache-Control": "private, max-age=300",
        "Last-Modified": _LOADED_AT,
        "Vary": "A2A-Version",
    }
    if tag in request.http.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=caching)
    response.headers.update(caching)
    return response


@router.post("/", include_in_schema=False)
@router.post("", summary="Call a JSON-RPC Method")
async def json_rpc(request: ThisRequest) -> Response:
    """SendMessage, SendStreamingMessage, GetTask, ListTasks, CancelTask and SubscribeToTask."""
    body = None
    try:
        rpc.check_content_type(request.http.headers.get("content-type"))
        body = (await request.body(RootModel[Any])).root
        envelope = _envelope(body)
        rpc.check_version(request.http.headers.get("a2a-version"))
        return await _Methods(request, envelope.id).dispatch(envelope.method, envelope.params or {})
    except RequestError as error:
        if refusal := rpc.refusal(rpc.id_of(body), error):
            # A 0.3 client that streams would report only that the response is no stream.
            is_old_stream = isinstance(body, dict) and body.get("method") == "message/stream"
            return request.stream(once(frame_bytes(refusal))) if is_old_stream else JSONResponse(refusal)
        raise


def _security_schemes(settings: Settings) -> Json:
    """Leaves out a proxy and the `identify` hook, since we cannot know what they ask for."""
    takes_token = settings.api_keys or settings.jwt_secret or settings.jwt_jwks_url
    return {"bearer": {"httpAuthSecurityScheme": {"scheme": "Bearer"}}} if takes_token else {}


def _absolute(request: PipelineRequest, path: str) -> str:
    origin = request.http.base_url
    return f"{origin.scheme}://{origin.netloc}{path}"


def _envelope(body: Any) -> rpc.Envelope:
    try:
        return validate(body, rpc.Envelope)
    except RequestError as error:
        raise RequestError(400, "invalid_envelope", error.detail) from None


@dataclass(frozen=True)
class _Methods:
    """A2A's JSON-RPC methods, for one request."""

    request: PipelineRequest
    request_id: rpc.RequestId

    async def dispatch(self, method: str, params: Any) -> Response:
        match method:
            case "SendMessage":
                return await self._send(validate(params, SendParams))
            case "SendStreamingMessage":
                return await self._send_streaming(validate(params, SendParams))
            case "GetTask":
                return await self._get(validate(params, TaskParams))
            case "ListTasks":
                return await self._list(validate(params, ListParams))
            case "CancelTask":
                return await self._cancel(validate(params, TaskParams))
            case "SubscribeToTask":
                return await self._subscribe(validate(params, TaskParams))
        raise rpc.no_method(method)

    async def _send(self, params: SendParams) -> Response:
        task, _ = await self._begin(params)
        if not params.configuration.return_immediately:
            task = await self._settled(task)
        snapshot, _ = await self._snapshot(task)
        return await self._result(task, {"task": snapshot.task(params.configuration.history_length)})

    async def _send_streaming(self, params: SendParams) -> Response:
        resuming = self.request.after  # Read first, so that a bad one starts no task.
        task, start = await self._begin(params)
        after = resuming and await self.request.resume_point(task.context_key)
        # A first run's own first frame is the task. A later run needs a snapshot.
        start = FrameId(0) if start == FrameId(task.position) else start
        return await self._stream(task, after or start, params.configuration.history_length)

    async def _get(self, params: TaskParams) -> Response:
        task = await self.request.task(params.id)
        snapshot, _ = await self._snapshot(task)
        return await self._result(task, snapshot.task(params.history_length))

    async def _list(self, params: ListParams) -> Response:
        request = self.request
        context_id = (await request.address(params.context_id)).context_id if params.context_id else None
        page = await request.contexts.task_page(
            request.engine.name, request.user, params.filter(context_id), params.after(), params.page_size
        )
        listed = []
        for _, task in page.tasks:
            snapshot, _ = await self._snapshot(task)
            # Each goes through `on_frame` as it would from GetTask, since that hook may be redacting.
            frame = await self._outgoing(task, snapshot.task(params.history_length))
            if found := frame and frame.get("result"):
                listed.append(
                    {key: found[key] for key in found if params.include_artifacts or key != "artifacts"}
                )
        token = page_token(page.tasks[-1][0], page.tasks[-1][1].id) if page.has_more else ""
        result = {
            "tasks": listed,
            "nextPageToken": token,
            "pageSize": params.page_size,
            "totalSize": page.total,
        }
        return JSONResponse(rpc.success(self.request_id, result))

    async def _cancel(self, params: TaskParams) -> Response:
        task = await self.request.task(params.id)
        if task.status in ("completed", "failed"):
            raise RequestError(409, "task_not_cancelable", f"The task has already {task.status}.")
        await self.request.runtime.tasks.cancel(await self.request.address(task.context_id), task)
        return await self._get(params)

    async def _subscribe(self, params: TaskParams) -> Response:
        task = await self.request.task(params.id)
        after = await self.request.resume_point(task.context_key)
        if after is None and task.status not in ("working", "waiting"):
            raise _ended(task, "Use GetTask, or send Last-Event-ID: 0 to replay it.")
        return await self._stream(task, after, params.history_length)

    async def _begin(self, params: SendParams) -> tuple[TaskRecord, FrameId | None]:
        """The task that a message is for, and the first frame of the run that it began, if it began one."""
        message = params.message
        if params.configuration.task_push_notification_config:
            raise rpc.no_push()
        if message.task_id:
            return await self._answer(params, await self.request.task(message.task_id))
        turn = message.turn(self.request.file_prefixes)
        begun = await self.request.begin(replace(turn, values=params.values()))
        assert not isinstance(begun, Idle)
        return begun.run.task, FrameId(begun.run.position)

    async def _answer(self, params: SendParams, task: TaskRecord) -> tuple[TaskRecord, FrameId | None]:
        message = params.message
        named = message.context_id and (await self.request.address(message.context_id)).context_id
        if named not in (None, task.context_id):
            raise invalid("message: the task belongs to another contextId.")
        turn = message.reply(task.context_id, await self.request.contexts.waiting_for(task))
        turn = replace(turn, values=params.values())
        if task.status != "waiting":
            # Only a long-running tool's further result is still of use. A repeated message rejoins its run.
            turn = replace(turn, only_results=True)
        begun = await self.request.begin(turn)
        if not isinstance(begun, Idle):
            return await self.request.task(begun.run.task.id), FrameId(begun.run.position)
        if task.status == "waiting":
            return await self.request.task(task.id), None
        raise BusyError if task.status == "working" else _ended(task, "Send the contextId with no taskId.")

    async def _settled(self, task: TaskRecord) -> TaskRecord:
        """Wait until a task ends or waits. That holds a connection, so it counts as a stream."""
        runtime = self.request.runtime
        with runtime.streams.hold(self.request.user):
            async with aclosing(self.request.contexts.follow_task(task)) as batches:
                async for _ in batches:
                    pass
        return await self.request.task(task.id)

    async def _stream(self, task: TaskRecord, at: FrameId | None, history_length: int | None) -> Response:
        """The task as it stood at a frame, or as it stands now, and then the frames that follow."""
        request, first = self.request, b""
        if at is None or at.position >= task.position:
            # The snapshot replaces all that the client has, and cannot hold only part of a frame.
            snapshot, at = await self._snapshot(task, at and at.between_frames)
            frame = await self._outgoing(task, {"task": snapshot.task(history_length)})
            first = frame_bytes(frame, at) if frame else b""
        entries = request.contexts.follow_task(task)
        rest = request.encode(task.context_id, entries, self._encoder(task, history_length), at)
        return request.stream(preceded(first, rest) if first else rest)

    async def _snapshot(self, task: TaskRecord, at: FrameId | None = None) -> tuple[Snapshot, FrameId | None]:
        """The task as of frame `at`, or as of now, with the id of the last frame that it includes."""
        snapshot, encoder, last = Snapshot(), self._encoder(task), None
        kinds = (*WHOLE_KINDS, TextDelta) if at or task.status == "working" else WHOLE_KINDS
        until = at.position if at else None
        stored = self.request.contexts.entries(task.context_key, task.position, until, kinds)
        async with aclosing(stored):
            async for entry in stored:
                if entry.task_id != task.id:
                    continue
                for frame_id, frame in frames_of(entry, self.request.view, encoder):
                    if at is None or frame_id <= at:
                        snapshot.apply(frame)
                        last = frame_id
                if isinstance(entry.event, RunEnd) and entry.position >= task.status_position:
                    break
        return snapshot, at or last

    def _encoder(self, task: TaskRecord, history_length: int | None = None) -> A2aEncoder:
        def link(artifact_id: str) -> str:
            return _absolute(self.request, self.request.artifact_url(task.context_id, artifact_id))

        return A2aEncoder(self.request_id, task.context_id, link, history_length)

    async def _outgoing(self, task: TaskRecord, result: Json) -> Json | None:
        return await self.request.outgoing(task.context_id, rpc.success(self.request_id, result))

    async def _result(self, task: TaskRecord, result: Json) -> Response:
        return JSONResponse(await self._outgoing(task, result) or rpc.success(self.request_id, {}))


def _ended(task: TaskRecord, advice: str) -> RequestError:
    return RequestError(409, "task_ended", f"The task has ended as {task.status}. {advice}")
