"""A pipeline on a bare ADK runner, with the plugin. Any text with "secret" in it must not pass the filter."""

from google.adk.agents import RunConfig
from google.adk.agents.run_config import StreamingMode
from google.adk.apps import App, ResumabilityConfig
from google.adk.runners import InMemoryRunner
from google.genai import types

from footlights import Pipeline, VisibilityPlugin, filter_events

STREAMING = RunConfig(streaming_mode=StreamingMode.SSE)


class Bare:
    def __init__(self, root, *, others=(), resumable=False, **settings):
        plugins = [VisibilityPlugin(Pipeline(root, **settings) if settings else root), *others]
        resumability = ResumabilityConfig(is_resumable=resumable)
        app = App(name="app", root_agent=root, plugins=plugins, resumability_config=resumability)
        self.runner = InMemoryRunner(app=app)
        self.runner.auto_create_session = True

    def events(self, message="Hi", session="s"):
        content = types.UserContent(message)
        return self.runner.run_async(
            user_id="u", session_id=session, new_message=content, run_config=STREAMING
        )

    async def shown(self, message="Hi", session="s"):
        events = [event async for event in filter_events(self.events(message, session))]
        assert "secret" not in dump(events)
        return events

    async def heard(self, message="Hi", session="s"):
        events = await self.shown(message, session)
        said = (part for event in events if not event.partial for part in parts(event))
        return [part.text for part in said if part.text and not part.thought]

    async def stored(self):
        return (
            await self.runner.session_service.get_session(app_name="app", user_id="u", session_id="s")
        ).events


def dump(events):
    return "".join(event.model_dump_json() for event in events)


def parts(event):
    return event.content.parts if event.content else []


def answer(events, response):
    [call] = [call for event in events for call in event.get_function_calls()]
    return types.Part(function_response=types.FunctionResponse(id=call.id, name=call.name, response=response))
