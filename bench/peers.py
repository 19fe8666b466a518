"""What Footlights is compared with, as uvicorn factories. These run in the peers' environment."""

import json

from ag_ui_adk import ADKAgent, add_adk_fastapi_endpoint
from fastapi import FastAPI, Request, Response
from google.adk.agents.run_config import RunConfig, StreamingMode
from google.adk.runners import InMemoryRunner
from google.adk.sessions.sqlite_session_service import SqliteSessionService
from google.genai import types

from bench import script

PIPELINES = {"one": script.one, "three": script.three}


def adapter():
    """ag-ui-adk, which streams by default."""
    app = FastAPI()
    sessions = SqliteSessionService("sessions.db")
    for name, root in PIPELINES.items():
        agent = ADKAgent(
            adk_agent=root,
            app_name=name,
            session_service=sessions,
            max_concurrent_executions=1000,  # Its default refuses the eleventh run.
            use_thread_id_as_session_id=True,  # Its quicker way to find a session.
        )
        add_adk_fastapi_endpoint(app, agent, path=f"/pipelines/{name}/agui")
    return app


def bare():
    """ADK's own cost: a streamed run that is not stored, and whose text is sent once, at the end."""
    app = FastAPI()
    runners = {name: InMemoryRunner(root, app_name=name) for name, root in PIPELINES.items()}

    @app.post("/pipelines/{name}/agui")
    async def run(name: str, request: Request):
        order = (await request.json())["messages"][0]["content"]
        session = await runners[name].session_service.create_session(app_name=name, user_id="user")
        events = runners[name].run_async(
            user_id="user",
            session_id=session.id,
            new_message=types.UserContent(order),
            run_config=RunConfig(streaming_mode=StreamingMode.SSE),
        )
        text = "".join([event.content.parts[0].text async for event in events if event.partial])
        frames = [{"type": "TEXT_MESSAGE_CONTENT", "delta": text}, {"type": "RUN_FINISHED"}]
        return Response("".join(f"data: {json.dumps(frame)}\n\n" for frame in frames))

    return app
