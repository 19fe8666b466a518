"""ADK imports modules and builds schemas on first use, which would stall the first users."""

import importlib
import sys

from google.adk.agents import LlmAgent, RunConfig
from google.adk.agents.run_config import StreamingMode
from google.adk.events import Event
from google.adk.runners import InMemoryRunner
from google.genai import types

from footlights.testing import ScriptedModel

_TRIED_AT_EACH_CALL = "opentelemetry.util.genai.invocation"


async def warm_up() -> None:
    """Process-wide, so for the command only."""
    try:
        importlib.import_module(_TRIED_AT_EACH_CALL)
    except ImportError:
        # ADK would search the disk for it at every model call. With this, the same import fails at once.
        sys.modules[_TRIED_AT_EACH_CALL] = None  # type: ignore[assignment]
    runner = InMemoryRunner(LlmAgent(name="warm_up", model=ScriptedModel("Ready now.")))
    session = await runner.session_service.create_session(app_name=runner.app_name, user_id="nobody")
    async for event in runner.run_async(
        user_id=session.user_id,
        session_id=session.id,
        new_message=types.Content(role="user", parts=[types.Part(text="Ready?")]),
        run_config=RunConfig(streaming_mode=StreamingMode.SSE),
    ):
        Event.model_validate_json(event.model_dump_json(exclude_none=True))
