"""`footlights chat`, as the installed command."""

import io
import os
import signal
import subprocess

import pytest
from google.adk.events import RequestInput
from google.adk.tools import FunctionTool
from rich.console import Console

from footlights.cli.chat.transcript import Transcript
from footlights.client import events
from footlights.demo import FOLDER as DEMO
from footlights.testing import Call, Pause
from tests.support.agents import agent, chain
from tests.support.servers import COMMAND, eventually

ENV = os.environ | {"FOOTLIGHTS_MODEL": "", "ADK_DISABLE_LOAD_DOTENV": "1", "NO_PROXY": "127.0.0.1"}


def chat(*args, typed=b"", cwd=None):
    command = [COMMAND, "chat", *map(str, args)]
    done = subprocess.run(command, input=typed, cwd=cwd, env=ENV, capture_output=True, timeout=100)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def test_a_folder_is_served_and_the_report_demo_shows_what_it_makes(tmp_path):
    code, out, err = chat(DEMO, "--pipeline", "Report", typed=b"Report on Q3\n", cwd=tmp_path)
    assert code == 0, err
    for line in ("→ build_report(quarter=3)", "· Read each", "+ sales-q3 (52 rows", "+ report-q3.md (file"):
        assert line in out
    assert "led in Q3" in out


def test_piped_lines_answer_questions_and_approvals_however_they_were_saved(serve):
    paid = []

    def ask():
        return RequestInput(message="Which seat?", response_schema={"enum": ["aisle", "window"]})

    def pay(euros: int):
        paid.append(euros)

    tools = [FunctionTool(pay, require_confirmation=True)]
    payer = agent("payer", Call("pay", euros=5), "Paid.", tools=tools)
    server = serve(chain(ask, payer))
    code, out, err = chat(server.origin, "--context", "c", typed="Hi\r\n2\r\n Yes \r\n".encode("utf-16"))
    assert (code, paid) == (0, [5]), err
    assert "? Allow pay?\n  pay(euros=5)\n" in out
    assert "window" in str(payer.model.requests[0].contents)
    assert server.get("contexts").json()[0]["contextId"] == "c"


def test_a_script_stops_at_a_failure_and_a_wrong_name_gets_advice(serve):
    server = serve(root := agent("a", RuntimeError("secret")))
    code, _, err = chat(server.base_url, typed=b"One\nTwo\n")
    assert (code, err.startswith("Failed: "), len(root.model.requests)) == (1, True, 1)
    assert chat(server.origin, "--pipeline", "mian")[::2] == (
        1,
        "Error: There is no pipeline 'mian'. Did you mean 'main'?\n",
    )


def test_a_key_signs_in_and_a_terminal_can_retry(serve):
    server = serve(agent("a", RuntimeError("down"), "Up again."), api_keys="ada:a-long-key-for-ada")
    code, _, err = chat(server.origin, typed=b"Hi\n")
    assert (code, "--api-key" in err) == (1, True)
    keyboard, terminal = os.openpty()
    with os.fdopen(keyboard, "wb", buffering=0) as keys, os.fdopen(terminal, "rb") as stdin:
        keys.write(b"Hi\n/retry\n/quit\n")
        command = [COMMAND, "chat", f"{server.origin}/?pipeline=main", "--api-key", "a-long-key-for-ada"]
        done = subprocess.run(command, stdin=stdin, env=ENV, capture_output=True, text=True, timeout=100)
    assert (done.returncode, "Failed: " in done.stderr, "Up again." in done.stdout) == (0, True, True)


def test_ctrl_c_stops_the_task(serve, tmp_path):
    server, log = serve(agent("a", Call("look"), ["Well ", Pause(100)], tools=[look])), tmp_path / "out"
    command = [COMMAND, "chat", server.origin, "--context", "c"]
    with (
        log.open("w") as out,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=out, env=ENV, preexec_fn=heed_sigint
        ) as process,
    ):
        process.stdin.write(b"Hi\n")
        process.stdin.close()
        eventually(lambda: "← look" in log.read_text(), 60)
        process.send_signal(signal.SIGINT)
    assert log.read_text().endswith("Stopped.\n")
    with server.live("GET", "contexts/c/stream") as frames:
        assert server.get(f"tasks/{next(frames)['taskId']}").json()["status"] == "canceled"


def look():
    return "Seen."


def heed_sigint():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # A job in the background starts with it ignored.


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize(
    "code",
    ["\x1b]0;x\x07", "\x9b2J\r", "&#27;[2J&#13;", "<http://a/%1B[2J>", "[a](b%1B)", "\n```\n\x1b[2J\n```\n"],
)
def test_text_from_elsewhere_stays_text(terminal, code):
    text = f"[red]List<T>[/nope] :smile: {code}"
    console = Console(file=io.StringIO(), force_terminal=terminal, color_system=None, width=200)
    transcript = Transcript(console)
    common = {"contextId": "c", "taskId": "t", "timestamp": 0, "index": 0, "messageId": "m", "content": text}
    common |= {"toolCallId": "t", "toolName": text, "message": text, "name": text, "artifactId": text}
    for frame in (
        {"kind": "task-created", "initiator": "agent", "parentTaskId": "p", "metadata": {"agentId": text}},
        {"kind": "thought-stream", "thoughtId": "h", "thoughtType": "planning", "verbosity": "brief"},
        {"kind": "tool-start", "arguments": {text: text}},
        {"kind": "tool-progress", "progress": 0.5},
        {"kind": "tool-complete", "success": False, "error": text},
        {"kind": "file-write", "data": "", "complete": True},
        {"kind": "content-delta", "delta": text},
        {"kind": "content-complete", "finishReason": "stop"},
    ):
        with console.capture() as capture:
            transcript.add(events.parse_event(common | frame))
            console.print(transcript)
        assert capture.get().replace("\n", "").isprintable()
        assert frame["kind"] != "content-complete" or capture.get().count("[red]List<T>[/nope] :smile:") == 2
