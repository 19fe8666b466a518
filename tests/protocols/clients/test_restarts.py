"""The installed command is killed in mid-reply, and then stopped. Every client ends with the answer once."""

from contextlib import ExitStack, contextmanager

from playwright.sync_api import expect

from tests.protocols.clients import agui, ai_sdk
from tests.support import a2a
from tests.support.adk_api import Session, parts_of
from tests.support.servers import Process, eventually, free_port
from tests.support.wire import Client
from tests.tasks.cluster.support import AGENTS, HALF, WHOLE, Gate

CUT = {"dropAfter": "three"}
"""Node makes one call at a time, so its clients lose their connections just before the server goes."""


@contextmanager
def server(folder, port):
    env = {"DATABASE_URL": f"sqlite:///{folder}/main.db", "LEASE_SECONDS": "3", "SHUTDOWN_SECONDS": "0.1"}
    env = {f"FOOTLIGHTS_{name}": value for name, value in env.items()}
    with Process("serve", AGENTS, cwd=folder, env=env, port=port) as process:
        yield process
        assert "Traceback" not in process.output


def speaking(gates, times):
    """Wait until each task's last step has been begun so many times."""
    eventually(lambda: all(gate.steps.count("speak") >= times for gate in gates), 60)


def drawn(seen):
    parts = seen.parts("text")
    return [part["text"] for part in parts if not part["providerMetadata"]["footlights"].get("replaced")]


def test_every_client_ends_with_the_answer_once(node, page, tmp_path):
    port = free_port()
    gates = {name: Gate(tmp_path) for name in ("agui", "0.x", "late", "reloads", "a2a", "adk", "console")}
    with ExitStack() as stack:
        client = stack.enter_context(Client(f"http://127.0.0.1:{port}"))
        with server(tmp_path, port):  # Leaving the block kills it.
            agents = {
                name: agui.Chat(node, client, ai_sdk.CONTINUE, legacy=name == "0.x")
                for name in ("agui", "0.x")
            }
            runs = {name: each.say(gates[name].text, **CUT) for name, each in agents.items()}
            chats = {
                name: ai_sdk.Chat(node, client, ai_sdk.CONTINUE, id=name) for name in ("late", "reloads")
            }
            for name, chat in chats.items():
                assert chat.say(gates[name].text, fails=True, **CUT).texts == [HALF]
            peer = node.open("a2a", url=f"{client.base_url}a2a/")
            task, _ = peer("send", text=gates["a2a"].text, configuration={"returnImmediately": True})
            session = Session(client).create()
            message = {"role": "user", "parts": [{"text": gates["adk"].text}]}
            body = session.names | {"newMessage": message, "streaming": True}
            frames = stack.enter_context(client.live("POST", f"{client.origin}/run_sse", json=body))
            invocation = next(frames)["invocationId"]
            page.goto(client.origin)
            page.get_by_role("textbox", name="Message").fill(gates["console"].text)
            page.keyboard.press("Enter")
            expect(page.locator(".message")).to_have_text([HALF])
            speaking(gates.values(), 1)

        with server(tmp_path, port) as process:
            speaking(gates.values(), 2)
            assert agents["agui"].rejoin(**CUT).texts == [HALF]
            assert drawn(chats["late"].do("resumeStream", fails=True, **CUT)) == [HALF]
            process.popen.terminate()
            process.popen.wait()

        with server(tmp_path, port):
            speaking(gates.values(), 3)
            replay = session.names | {"invocationId": invocation, "streaming": True}
            with client.live("POST", f"{client.origin}/run_sse", json=replay) as frames:
                for gate in gates.values():
                    gate.open()
                whole = [frame.data for frame in frames if not frame.data.get("partial")]
            assert "".join(parts_of(whole, "text")) == WHOLE
            assert parts_of(session.get()["events"][1:], "text") == [WHOLE]

            for name, each in agents.items():
                assert each.rejoin().texts == [WHOLE]
                thread = runs[name].frames[0]["threadId"]
                loaded, printed = node.open("agui-history", url=f"{client.base_url}agui", threadId=thread)(
                    "reload"
                )
                said = [each["content"] for each in loaded["messages"] if each["role"] == "assistant"]
                assert (said, printed) == ([WHOLE], [])

            eventually(
                lambda: (
                    not a2a.Peer(client)
                    .post("ListTasks", status="TASK_STATE_WORKING")
                    .json()["result"]["tasks"]
                )
            )
            assert a2a.texts(peer("get", id=task["id"])[0]) == [WHOLE]

            assert drawn(chats["late"].do("resumeStream")) == [WHOLE]
            assert client.get("ai-sdk/late/stream").status_code == 204
            history = client.get("ai-sdk/reloads/messages").json()
            assert ai_sdk.Chat(node, client, id="reloads", messages=history).do("resumeStream").texts == [
                WHOLE
            ]

            expect(page.locator(".message")).to_have_text([WHOLE])
            page.reload()
            expect(page.locator(".message")).to_have_text([WHOLE])
            page.goto("about:blank")
