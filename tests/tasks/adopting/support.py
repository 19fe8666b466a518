"""Old conversations, written by ADK's own runner."""

import asyncio
from contextlib import suppress

from google.adk.apps import App
from google.adk.runners import Runner
from google.genai import types


def converse(root, sessions, *messages, name="old", user="user", state=None, artifacts=None, app_name="main"):
    """Gives the runner. A run may fail, as it could have on the old server."""

    app = root if isinstance(root, App) else App(name=app_name, root_agent=root)
    runner = Runner(app=app, session_service=sessions, artifact_service=artifacts)

    async def run():
        await sessions.create_session(app_name=app_name, user_id=user, session_id=name, state=state)
        for message in messages:
            content = types.Content(role="user", parts=[types.Part(text=message)])
            with suppress(ConnectionError):
                async for _ in runner.run_async(user_id=user, session_id=name, new_message=content):
                    pass

    asyncio.run(run())
    return runner


def stored(sessions, name="old", user="user"):
    return asyncio.run(sessions.get_session(app_name="main", user_id=user, session_id=name))


def history(client, name="old"):
    response = client.get(f"agui/message_snapshot/{name}", params={"steps": "none"})
    assert response.status_code == 200, response.text
    return response.json()["messages"]


def said(client, name="old"):
    chat = (each for each in history(client, name) if each["role"] in ("user", "assistant"))
    return [each["content"] for each in chat if each.get("content")]


def state_of(client, name="old"):
    return client.get(f"agui/state_snapshot/{name}").json()["snapshot"]


def listed(client, **params):
    return [(each["contextId"], each["title"]) for each in client.get("contexts", params=params).json()]
