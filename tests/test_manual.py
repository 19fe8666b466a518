"""Runs every Python block and curl command in README.md and docs/, against one `footlights demo`."""

import asyncio
import os
import re
import shutil
import socket
import subprocess
from urllib.parse import urlsplit

import httpx
import pytest
import typer
from fastapi import FastAPI
from google.adk.agents.remote_a2a_agent import RemoteA2aAgent
from google.adk.apps import App
from google.adk.runners import InMemoryRunner
from google.adk.workflow import BaseNode

from footlights import Gateway, Pipeline, Step, cli
from footlights.testing import Call
from tests.support.agents import agent
from tests.support.manual import PAGES, ROOT, Example, curl_scripts, python_blocks
from tests.support.servers import Process, running

# Every connection goes to the demo, whatever the URL. Each answer is kept, with its URL and status.
CURL = """#!{bash}
kept=$(mktemp {answers}/XXXXXX)
{curl} --disable --silent --show-error --max-time 20 --noproxy '*' --connect-to ::{address} \\
  "$@" --write-out '%{{stderr}}%{{http_code}} %{{size_download}} %{{url_effective}}' 2>"$kept" |
  tee "$kept.body"
exit "${{PIPESTATUS[0]}}"
"""
TOOLS = ("cat", "cut", "grep", "head", "jq", "mktemp", "sed", "sleep", "tail", "tee", "tr")
# A failed task, a failed AG-UI run, and an error of the AI SDK or JSON-RPC all come with status 200.
FAILURE = re.compile(r'"status":"failed"|"RUN_ERROR"|"type":"error"|"error":\{|TASK_STATE_FAILED')


def pages_with(find):
    found = {str(page.relative_to(ROOT)): find(page.read_text(encoding="utf-8")) for page in PAGES}
    cases = [pytest.param(page, examples, id=page) for page, examples in found.items() if examples]
    assert cases
    return pytest.mark.parametrize(("page", "examples"), cases)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's address. Neither it nor an example gets this machine's settings, keys or proxies."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if re.search(r"^(FOOTLIGHTS|GOOGLE|OTEL)_|_(API_KEY|PROXY)$", name.upper()):
                patch.delenv(name)
        scripted = {"FOOTLIGHTS_MODEL": "", "ADK_DISABLE_LOAD_DOTENV": "1"}
        with Process("demo", cwd=tmp_path_factory.mktemp("demo"), env=scripted) as server:
            yield server.origin.removeprefix("http://")


def aimed_at(address, code):
    """The demo's travel desk stands in for the reader's own agent."""
    code = code.replace("/pipelines/my_agent", "/pipelines/travel")
    return re.sub(r"(localhost|127\.0\.0\.1):8000\b", address, code)


def confine(patch, address):
    """Refuse every look-up and connection but the demo's. `pytest.fail` gets past `except Exception`."""
    look_up, connect = socket.getaddrinfo, socket.socket.connect

    def check(host, port):
        if f"{host.decode() if isinstance(host, bytes) else host}:{port}" != address:
            pytest.fail(f"An example may reach only localhost:8000, not {host}:{port}.")

    def checked_look_up(host, port, *args, **options):
        check(host, port)
        return look_up(host, port, *args, **options)

    def checked_connect(self, target):
        check(*target[:2])
        return connect(self, target)

    patch.setattr(socket, "getaddrinfo", checked_look_up)
    patch.setattr(socket.socket, "connect", checked_connect)


def run_python(page, examples, address):
    """Run the blocks in order, and give each value that they name."""
    namespace, values = {"__name__": "__main__"}, {}
    with pytest.MonkeyPatch.context() as patch:
        confine(patch, address)
        for example in examples:
            padded = "\n" * example.line + aimed_at(address, example.code)  # Tracebacks then show the page.
            exec(compile(padded, ROOT / page, "exec"), namespace)
            values |= {id(value): value for value in namespace.values()}
        for value in values.values():
            if isinstance(value, RemoteA2aAgent):  # It connects only once it is asked something.
                asyncio.run(assert_answers(value))
    return values.values()


async def assert_answers(remote):
    events = await InMemoryRunner(remote).run_debug("Hello", quiet=True)
    await remote.cleanup()
    assert not [event.error_message for event in events if event.error_message]
    assert any(part.text for event in events if event.content for part in event.content.parts)


def run_curl(examples, address, folder):
    """Run the scripts in one shell, which has curl and a few text tools, and check each answer."""
    bash, curl = shutil.which("bash"), shutil.which("curl")
    tools, answers = folder / "tools", folder / "answers"
    tools.mkdir()
    answers.mkdir()
    for tool in filter(shutil.which, TOOLS):
        (tools / tool).symlink_to(shutil.which(tool))
    if not curl:
        pytest.skip("curl is not installed.")
    (tools / "curl").write_text(CURL.format(bash=bash, curl=curl, answers=answers, address=address))
    (tools / "curl").chmod(0o700)

    script = aimed_at(address, "".join(example.code for example in examples))
    command = [bash, "-euo", "pipefail", "-c", script]
    shell = subprocess.run(command, cwd=folder, env={"PATH": str(tools)}, capture_output=True, text=True)
    kept = sorted(answers.glob("??????"))
    for answer in kept:
        assert_succeeded(answer.read_text(), answer.with_suffix(".body").read_text(errors="replace"), address)
    assert shell.returncode == 0, shell.stderr
    assert len(kept) >= len(examples), "A block names curl but does not run it."


def assert_succeeded(report, body, address):
    assert not report.startswith("curl:"), report
    status, size, url = report.splitlines()[-1].split(" ", 2)
    assert urlsplit(url).netloc == address, f"An example may name only localhost:8000, not {url}."
    assert status.startswith("2"), f"{url} gave {status}: {body}"
    assert int(size) or status == "204", f"{url} gave nothing."
    assert not FAILURE.search(body), f"{url} gave a failure: {body}"


@pages_with(python_blocks)
def test_python_runs_and_what_it_builds_can_be_served(page, examples, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for value in run_python(page, examples, demo):
        if isinstance(value, BaseNode | App | Pipeline | Step):
            Gateway({"example": value})
        elif isinstance(value, FastAPI | Gateway):
            with running(value) as origin:
                assert httpx.get(f"{origin}/openapi.json").is_success


def test_the_reporting_tool_reports(demo, serve):
    """Its block only defines it, and `emit` does nothing outside a gateway."""
    examples = python_blocks((ROOT / "docs/looopy.md").read_text(encoding="utf-8"))
    values = run_python("docs/looopy.md", examples, demo)
    [tool] = [value for value in values if getattr(value, "__name__", None) == "sales_report"]
    stream = serve(agent("a", Call("sales_report", year=2025), "Done.", tools=[tool])).say()
    assert {"thought-stream", "tool-progress", "data-write", "dataset-write", "file-write"} <= {*stream.kinds}


@pages_with(curl_scripts)
def test_curl_gets_an_answer(page, examples, demo, tmp_path):
    run_curl(examples, demo, tmp_path)


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("curl localhost:8000/pipelines/travel/tasks/TASK_ID", "gave 404"),
        ("found=$(curl localhost:8000/nothing | cat)", "gave 404"),
        ("curl localhost:8000/pipelines/travel/a2a -d '{}'", "gave a failure"),
        ("curl localhost:8000/healthz -d 'unclosed", "unexpected EOF"),
        ('curl localhost:8000/healthz -H "X-Key: $UNSET"', "unbound variable"),
    ],
)
def test_a_wrong_command_fails(command, complaint, demo, tmp_path):
    with pytest.raises(AssertionError, match=complaint):
        run_curl(curl_scripts(f"```sh\n{command}\n```"), demo, tmp_path)


def test_python_reaches_no_server_but_the_demo(demo):
    with socket.create_server(("127.0.0.1", 0)) as other:
        example = Example(1, f"import httpx; httpx.get('http://127.0.0.1:{other.getsockname()[1]}')")
        with pytest.raises(pytest.fail.Exception, match="may reach only"):
            run_python("README.md", [example], demo)


def test_examples_are_found_however_they_are_written():
    page = """
Try `curl a/b`, with `curl -N`.

- In a list:
  ```py title="a.py"
  pass
  ```

~~~
make demo  # prints a curl line
KEY=1 footlights demo
url=c/d
$ curl $url \\
  -d '{
}'
~~~
"""
    assert python_blocks(page) == [Example(5, "pass\n")]
    assert [each.code for each in curl_scripts(page)] == [
        "curl a/b\n",
        "url=c/d\ncurl $url \\\n  -d '{\n}'\n",
    ]


def test_every_command_has_an_example_and_every_option_has_help():
    group = typer.main.get_command(cli.app)
    for name, command in {"": group, **group.commands}.items():
        assert f"footlights {name}" in command.help.partition("Examples:")[2]
        assert [option.name for option in command.params if not option.help] == []


def test_every_route_is_described_and_every_body_has_an_example(demo):
    for path, operations in httpx.get(f"http://{demo}/openapi.json").json()["paths"].items():
        for operation in operations.values():
            assert operation.get("summary"), path
            assert operation.get("description"), path
            assert [
                each["name"] for each in operation.get("parameters", []) if not each.get("description")
            ] == []
            for body in operation.get("requestBody", {}).get("content", {}).values():
                assert body.get("example"), path
