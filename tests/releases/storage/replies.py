"""The requests that read a database without changing it, and what a release replied to them."""

import json

from tests.releases.storage.pipelines import OPERATOR
from tests.support.wire import read_frames

# These hold the user's own values, where one more key is no new field.
_USERS_OWN = ("snapshot", "values", "args")


def requests(clients):
    """Each is a pipeline, a method and a path, with any body."""
    for name, client in clients.items():
        reads = [{"path": "contexts"}, {"path": "agui/thread/list"}]
        for context in client.get("contexts").json():
            reads += _reads_of_context(client, context["contextId"])
        yield from ({"pipeline": name, **read} for read in reads)


def _reads_of_context(client, context):
    trace = {"path": f"contexts/{context}/trace?user=ada", "operator": True}
    yield trace
    yield {"path": f"agui/message_snapshot/{context}"}
    yield {"path": f"agui/state_snapshot/{context}"}
    yield {"path": "agui/connect", "body": {"threadId": context, "runId": "r", "protocolVersion": "1.0"}}
    for entry in ask(client, trace)[1:]:
        event, task = entry["event"], entry["taskId"]
        if entry["type"] == "TaskStarted":
            stream = {"path": f"tasks/{task}/stream"}
            yield stream
            yield {"path": f"tasks/{task}"}
            yield {"path": f"ai-sdk/{context}/stream?lastEventId={entry['position']}"}
            for method, query in (("GetTask", ""), ("SubscribeToTask", "?lastEventId=0")):
                body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": {"id": task}}
                yield {"path": f"a2a{query}", "body": body}
            run = {"threadId": context, "runId": event["run_id"], "protocolVersion": "1.0", "messages": []}
            yield {"path": "agui", "body": run}
        elif entry["type"] == "ArtifactStored":
            yield {"path": f"contexts/{context}/artifacts/{event['artifact']['id']}"}
        elif entry["type"] == "DataWritten":
            yield {"path": f"contexts/{context}/artifacts/{event['artifact_id']}?version={event['version']}"}
    yield {"path": f"ai-sdk/{context}/stream?lastEventId=0"}
    if context == "edited":  # Only a context's own stream tells of an edit.
        yield {"path": f"contexts/{context}/stream", "until": ask(client, stream)[-1]["id"]}


def ask(client, request):
    """A reply as a list: its status and headers, and then its frames, its JSON or its bytes."""
    method = "POST" if "body" in request else "GET"
    headers = OPERATOR if request.get("operator") else {}
    with client.stream(method, request["path"], json=request.get("body"), headers=headers) as response:
        kind = response.headers.get("content-type", "").partition(";")[0]
        reply = [{"status": response.status_code, "type": kind}]
        if saved_as := response.headers.get("content-disposition"):
            return [*reply, {"disposition": saved_as, "bytes": response.read().decode("latin-1")}]
        # A2A's links are absolute, and the port differs each time.
        lines = (line.replace(client.origin, "http://gateway") for line in response.iter_lines())
        if kind != "text/event-stream":
            document = json.loads("".join(lines) or "null")
            return reply + (document["events"] if request.get("operator") else [document])
        for frame in read_frames(line.replace("data: [DONE]", 'data: "[DONE]"') for line in lines):
            reply.append({"id": frame.id, "event": frame.event, "data": frame.data})
            if "until" in request and frame.id == request["until"]:
                break
        return reply


def dumps(exchanges):
    """A line for each request, and under it an indented line for each part of its reply."""
    lines = []
    for request, reply in exchanges:
        lines += [json.dumps(request), *("  " + json.dumps(part, separators=(",", ":")) for part in reply)]
    return "\n".join(lines) + "\n"


def loads(text):
    exchanges = []
    for line in text.splitlines():
        if line.startswith(" "):
            exchanges[-1][1].append(json.loads(line))
        else:
            exchanges.append((json.loads(line), []))
    return exchanges


def differences(then, now, where="reply"):
    """How `now` differs, other than by new fields."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key not in now:
                yield f"{where}.{key} is gone"
            elif key in _USERS_OWN and value != now[key]:
                yield f"{where}.{key} was {value!r}, and is {now[key]!r}"
            else:
                yield from differences(value, now[key], f"{where}.{key}")
    elif isinstance(then, list) and isinstance(now, list):
        if len(then) != len(now):
            yield f"{where} had {len(then)} items, and has {len(now)}"
        for index, (old, new) in enumerate(zip(then, now, strict=False)):
            yield from differences(old, new, f"{where}[{index}]")
    elif then != now or isinstance(then, bool) != isinstance(now, bool):
        yield f"{where} was {then!r}, and is {now!r}"
