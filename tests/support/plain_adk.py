"""Holds one scripted conversation on a bare `Runner` and through the gateway, to compare the two."""

import difflib
import json
import re
from collections import defaultdict
from dataclasses import dataclass

from google.adk.apps import App
from google.adk.artifacts import InMemoryArtifactService
from google.adk.memory import InMemoryMemoryService
from google.adk.runners import Runner
from google.adk.sessions import InMemorySessionService
from google.genai import types

from footlights import Settings
from footlights.adk.services import Services
from footlights.store.service import Store
from footlights.testing import ScriptedModel
from tests.support.agents import agent
from tests.tasks.conversations.support import Thread

_RANDOM = re.compile(r"(adk-|e-)?[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|\d{4}-\d\d-\d\dT[\d:.]+")
NEW_CONVERSATION = object()


@dataclass(frozen=True)
class Edit:
    """The user changes their message of this index, which drops all after it."""

    index: int
    text: str


class Trace:
    """What the models were asked and what the code did. A pipeline is built around one."""

    def __init__(self):
        self.asked = defaultdict(list)
        self.did = []
        self.kept = None
        self.streams = []

    def agent(self, name, *script, **options):
        return agent(name, *self._noted(name, script), **options)

    def model(self, name, *script):
        return ScriptedModel(*self._noted(name, script))

    def _noted(self, name, script):
        def noted(line):
            def reply(request):
                self.asked[name].append(_regular(request))
                return line(request) if callable(line) else line

            return reply

        return map(noted, script or [f"{name} speaks."])

    async def note_what_is_kept(self, services):
        """The state and the artifacts of the latest session."""
        session = (await services.sessions.list_sessions(app_name="main")).sessions[-1]
        key = {"app_name": "main", "user_id": session.user_id, "session_id": session.id}
        names = await services.artifacts.list_artifact_keys(**key)
        files = {name: await services.artifacts.load_artifact(**key, filename=name) for name in names}
        # ADK's rewind sets a key to `None`, where the gateway removes it.
        self.kept = {k: v for k, v in session.state.items() if v is not None}, files


def _regular(request):
    fields = request.model_dump(mode="json", include={"contents", "cache_config"}, exclude_none=True)
    config = request.config.model_dump(exclude_none=True, exclude={"http_options"})
    return json.loads(_RANDOM.sub("*", json.dumps(fields | config, default=repr)))


async def on_a_bare_runner(build, turns, run_config=None):
    trace = Trace()
    root = build(trace)
    services = Services(InMemorySessionService(), InMemoryArtifactService(), InMemoryMemoryService())
    runner = Runner(
        app=root if isinstance(root, App) else App(name="main", root_agent=root),
        session_service=services.sessions,
        artifact_service=services.artifacts,
        memory_service=services.memory,
    )
    async with runner:
        for turn in (NEW_CONVERSATION, *turns):
            if turn is NEW_CONVERSATION:
                session = await services.sessions.create_session(app_name="main", user_id="ada")
                key, invocations = {"user_id": "ada", "session_id": session.id}, []
                continue
            if isinstance(turn, Edit):
                await runner.rewind_async(**key, rewind_before_invocation_id=invocations[turn.index])
                del invocations[turn.index :]
            message = types.Content(role="user", parts=[types.Part(text=getattr(turn, "text", turn))])
            events = [
                each async for each in runner.run_async(**key, new_message=message, run_config=run_config)
            ]
            invocations.append(events[0].invocation_id)
    await trace.note_what_is_kept(services)
    return trace


async def through_the_gateway(serve, database_url, build, turns, run_config=None):
    trace = Trace()
    client = serve(build(trace), {"run_config": run_config})
    for turn in (NEW_CONVERSATION, *turns):
        if turn is NEW_CONVERSATION:
            thread = Thread(client)
            continue
        if isinstance(turn, Edit):
            own = [at for at, message in enumerate(thread.messages) if message["role"] == "user"]
            trace.streams.append(thread.edit(own[turn.index], turn.text))
        else:
            trace.streams.append(thread.say(turn))
        assert trace.streams[-1][-1].kind == "RUN_FINISHED", trace.streams[-1][-1]
    store = await Store.open(Settings(database_url=database_url))
    await trace.note_what_is_kept(Services().completed(store.database))
    await store.close()
    return trace


async def assert_same(serve, database_url, build, turns, run_config=None):
    """Gives the gateway's trace."""
    theirs = await on_a_bare_runner(build, turns, run_config)
    ours = await through_the_gateway(serve, database_url, build, turns, run_config)
    assert theirs.asked
    assert ours.asked.keys() == theirs.asked.keys()
    for name, requests in theirs.asked.items():
        assert len(ours.asked[name]) == len(requests), name
        for index, request in enumerate(requests):
            assert not (found := _differences(request, ours.asked[name][index])), f"{name} {index}\n{found}"
    assert (ours.did, ours.kept) == (theirs.did, theirs.kept)
    return ours


def _differences(theirs, ours):
    lines = (json.dumps(each, indent=1, sort_keys=True).splitlines() for each in (theirs, ours))
    return "\n".join(difflib.unified_diff(*lines, "plain ADK", "gateway", lineterm=""))
