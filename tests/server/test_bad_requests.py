import codecs
import json

import pytest

from footlights import ConfigError, Gateway, Settings
from tests.support.agents import agent
from tests.support.wire import Stream, run_body, task_body

CASES = [
    ("POST", "tasks", b"{", 400, "invalid_json", "line 1"),
    ("POST", "agui", b"", 400, "invalid_json", "JSON"),
    ("POST", "tasks", b'{"message": {"content": "\xff"}}', 400, "invalid_json", "UTF-8"),
    ("POST", "tasks", b'{"message": NaN}', 400, "invalid_json", "NaN"),
    ("POST", "tasks", [], 422, "invalid_request", "body"),
    ("POST", "tasks", {}, 422, "invalid_request", "message"),
    ("POST", "tasks", {"message": {"content": 5}}, 422, "invalid_request", "message.content"),
    ("POST", "tasks", {"message": {"role": "system", "content": "x"}}, 422, "invalid_request", "role"),
    ("POST", "tasks", task_body("  "), 422, "invalid_request", "empty"),
    ("POST", "tasks", task_body("Hi", "a\x00b"), 422, "invalid_request", "contextId"),
    ("POST", "agui", run_body("Hi", messages="Hi"), 422, "invalid_request", "messages"),
    ("POST", "agui?on_disconnect=contine", run_body("Hi"), 422, "invalid_request", "'continue'"),
    ("POST", "../mian/tasks", task_body("Hi"), 404, "pipeline_not_found", "'main'"),
    ("GET", "tasks/nope", None, 404, "task_not_found", "nope"),
    ("GET", "tasks/a%00b/stream", None, 404, "task_not_found", "task"),
    ("POST", "tasks/nope/cancel", None, 404, "task_not_found", "nope"),
    ("GET", "contexts/nope/stream?lastEventId=3", None, 404, "context_not_found", "nope"),
    ("GET", "nothing", None, 404, "not_found", "nothing"),
    ("PUT", "tasks", None, 405, "method_not_allowed", "PUT"),
]


def test_each_bad_request_gets_a_problem_that_names_the_cause(serve):
    root = agent("a")
    client = serve(root)
    for method, path, body, status, code, named in CASES:
        content = body if isinstance(body, bytes | None) else json.dumps(body)
        response = client.request(method, path, content=content)
        assert response.headers["content-type"] == "application/problem+json", path
        assert (response.status_code, response.json()["code"]) == (status, code), (path, body)
        assert named in response.json()["detail"], response.text
    assert not root.model.requests


def test_a_bad_last_event_id_is_refused(serve):
    client = serve(agent("a"))
    task = client.say(context="c")[0]["taskId"]
    for path in (f"tasks/{task}/stream", "contexts/c/stream"):
        for bad in ("abc", "-1", "1.2.3", "9999", "9" * 40):
            response = client.get(path, headers={"Last-Event-ID": bad})
            assert (response.status_code, response.json()["code"]) == (400, "invalid_last_event_id")


def test_a_body_works_however_it_was_saved(serve):
    client = serve(agent("a", lambda request: request.contents[-1].parts[0].text))
    body = '{\r\n"message": {"role": " User ", "content": "Grüße"}}\r\n'
    for content in (codecs.BOM_UTF8 + body.encode(), body.encode("utf-16"), body.encode("utf-16-be")):
        assert Stream(client.post("tasks", content=content)).messages == ["Grüße"]


def test_bad_settings_and_pipelines_are_named(monkeypatch):
    with pytest.raises(ConfigError, match="not str"):
        Gateway({"a": "an agent"})
    with pytest.raises(ConfigError, match="one segment"):
        Gateway({"a/b": agent("a")})
    monkeypatch.setenv("FOOTLIGHTS_PORT", "eighty")
    with pytest.raises(ConfigError, match="FOOTLIGHTS_PORT"):
        Settings.load()
