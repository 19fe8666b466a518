import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

from fastapi.routing import iter_route_contexts
from jsonschema import Draft202012Validator

from footlights import Gateway, Settings
from tests.support.agents import agent
from tests.support.manual import ROOT
from tests.support.turns import ADA, KEYS

# Real ids take the fuzzer past 404. But it must not delete them, or wait for a context's endless stream.
CONFIG = """
[parameters]
"path.name" = "main"
"path.task_id" = "TASK"
"path.context_id" = "c"
"path.thread_id" = "c"
"path.chat_id" = "c"
"path.app_name" = "main"
"path.user_id" = "ada"
"path.session_id" = "s"

[[operations]]
include-path-regex = "contexts/.*/stream|agui/thread/"
parameters = { "path.name" = "main", "path.context_id" = "none\\u0001such", "path.thread_id" = "none such" }
"""


def test_the_document_knows_every_body_and_stream():
    app = Gateway({"main": agent("a")})._app
    paths = app.openapi()["paths"]
    for route in iter_route_contexts(app.routes):
        for method, operation in paths.get(route.path_format, {}).items():
            if method.upper() in route.methods:
                source = inspect.getsource(route.endpoint)
                reads_a_body = "request.body(" in source or "read_json(" in source
                assert reads_a_body == ("requestBody" in operation), route.path
                if re.search(r"request\.stream\(|_stream\(request|_respond\(", source):
                    assert "text/event-stream" in operation["responses"]["200"]["content"], route.path
                assert "application/problem+json" in operation["responses"]["4XX"]["content"]


def test_the_manual_lists_each_route_once():
    def unnamed(method, path):
        return method.upper(), re.sub(r"{\w+}", "{}", path)

    page = (ROOT / "docs/routes.md").read_text(encoding="utf-8")
    page = page.replace("…", "/pipelines/{name}").replace("SESSIONS", "/apps/{app}/users/{user}/sessions")
    listed = [unnamed(*row) for row in re.findall(r"^\| `([A-Z]+) (\S+)` \|", page, re.MULTILINE)]
    paths = Gateway({"main": agent("a")}, settings=Settings(dev=True))._app.openapi()["paths"]
    assert sorted(listed) == sorted(unnamed(method, path) for path in paths for method in paths[path])


def test_the_docs_need_no_key_and_every_example_works(serve):
    client = serve(agent("a"), api_keys="user:ada-key")
    client.say(context="s1", headers=ADA)
    assert "/openapi.json" in client.get(f"{client.origin}/docs").text
    document = client.get(f"{client.origin}/openapi.json").json()
    assert client.get(f"{client.origin}/openapi.json").json() == document
    assert "security" not in document["paths"]["/healthz"]["get"]
    tried = 0
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
                assert operation["security"] == [{"bearer": []}]
                schema = body["schema"] | {"components": document["components"]}
                Draft202012Validator(schema).validate(body["example"])
                if "{task_id}" not in path and not path.endswith("/rewind"):
                    names = {"app_name": "main", "user_id": "user", "session_id": "s3"}
                    url = client.origin + path.format(name="main", thread_id="c2", **names)
                    response = client.request(method, url, json=body["example"], headers=ADA)
                    assert response.is_success, response.text
                    assert "error" not in response.text.lower()
                    tried += 1
    assert tried >= 7


def test_schemathesis_finds_no_server_error(serve, tmp_path):
    client = serve(agent("a"), api_keys=KEYS, operators="ada")
    task = client.say(context="c", headers=ADA)[0]["taskId"]
    (tmp_path / "schemathesis.toml").write_text(CONFIG.replace("TASK", task))
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = f"--seed 1 --max-examples 25 --phases examples,fuzzing --checks {checks} --no-shrink"
    options += " --suppress-health-check all --generation-with-security-parameters false --max-redirects 0"
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{client.origin}/openapi.json"]
    result = subprocess.run(
        [*command, *options.split(), "--header", f"Authorization: {ADA['Authorization']}"],
        cwd=tmp_path,
        env=os.environ | {"no_proxy": "127.0.0.1"},
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr
    assert len(client.get("contexts", headers=ADA).json()) > 5  # It got further than the examples.
