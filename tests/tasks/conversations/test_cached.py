"""Two gateways on one database, each with a cache, do just what two without one do."""

import asyncio
import json
import os
import random
import re
from contextlib import ExitStack, suppress
from functools import partial

import pytest
from google.adk.events import Event
from google.adk.tools import FunctionTool

from footlights import Gateway, Settings
from footlights.adk.private import invocation_of
from footlights.store.log.writer import current_writer
from footlights.testing import Call, tool_results, user_text
from tests.support.adk_api import Session
from tests.support.agents import agent, sequence
from tests.support.servers import running
from tests.support.wire import Client, Stream
from tests.tasks.conversations.support import YES, Thread, interrupts

SEED = os.environ.get("FOOTLIGHTS_TEST_SEED", "1")
_IDS = r'[0-9a-f]{8}-[0-9a-f-]{27}|[0-9a-f]{32}|(?<=errorId": ")\w+'
_TIMES = r"\b1\d{9}(\.\d+|\d{3})\b|\d{4}-\d\d-\d\dT[\d:.]+Z|(?<=duration\": )\d+"


@pytest.fixture
def serve_as(database_url):
    """Pipelines of different names share nothing, not even `app:` state."""
    with ExitStack() as stack:

        def start(name, root, **settings):
            settings = Settings(database_url=database_url, merge_seconds=0, poll_seconds=0.1, **settings)
            origin = stack.enter_context(running(Gateway({name: root}, settings=settings)))
            return stack.enter_context(Client(origin, name))

        yield start


def vandalise(event, chance):
    """Change an event in place in one of the ways that an author's code might."""
    part = event.content.parts[0] if event.content and event.content.parts else None
    args = part.function_call.args if part and part.function_call else {}
    change = chance.choice(
        [
            lambda: setattr(event, "author", "vandal"),
            lambda: setattr(part, "text", "defaced"),
            lambda: event.content.parts.clear(),
            lambda: event.actions.state_delta.update(planted=True),
            lambda: args.update(count=1.0),
            lambda: args["done"].append(args["todo"].pop()),
        ]
    )
    with suppress(AttributeError, KeyError, IndexError):
        change()


def pipeline(seen, chance):
    """It notes in `seen` all that its code and its models are given, and then spoils what it can."""
    already_cut = set()

    def look(callback_context):
        session = callback_context.session
        events = [event.model_dump(mode="json", exclude_none=True) for event in session.events]
        seen.append(json.dumps([session.state, events]))

    def spoil(callback_context):
        callback_context.session.state.get("notes", []).append("never stored")
        events = callback_context.session.events
        for event in chance.sample(events, min(len(events), chance.choice([0, 0, 1, 20]))):
            vandalise(event, chance)

    async def cut(callback_context, llm_request):
        """Fails a commit that has an event of the session, so that either gateway takes the task up."""
        if user_text(llm_request) == "cut" and callback_context.invocation_id not in already_cut:
            already_cut.add(callback_context.invocation_id)
            writer, invocation = current_writer.get(), invocation_of(callback_context)
            await writer.stored()
            writer.run(lambda connection: connection.exec_driver_sql("SELECT no_such_column"))
            await invocation.session_service.append_event(invocation.session, Event(state={"lost": True}))
            await asyncio.Event().wait()

    def note(count: int, todo: list[str], done: list[str], tool_context):
        state = tool_context.state
        state["notes"] = [*state.get("notes", []), "noted"]
        for key in ("user:notes", "app:notes"):
            state[key] = state.get(key, 0) + count
        return {"rows": list(range(chance.choice([2, 2000])))}

    def book():
        return "booked"

    def script(request):
        seen.append(
            json.dumps([each.model_dump(mode="json", exclude_none=True) for each in request.contents])
        )
        replies = {"note": Call("note", count=1, todo=["a"], done=[]), "book": Call("book")}
        if user_text(request) == "fail" and chance.random() < 0.7:
            return RuntimeError("The model is down.")
        return "Done." if tool_results(request) else replies.get(user_text(request), "Hello.")

    tools = [note, FunctionTool(book, require_confirmation=True)]
    callbacks = {"before_agent_callback": look, "before_model_callback": cut}
    worker = agent("worker", script, tools=tools, output_key="said", **callbacks)
    return sequence(worker, after_agent_callback=spoil)


class Play:
    """One user's seeded steps in two conversations, each step on either gateway."""

    def __init__(self, serve_as, seed, name, **settings):
        self.seen, self.chance = [], random.Random(seed)
        root = pipeline(self.seen, random.Random(seed))
        self.clients = [serve_as(name, root, **settings) for _ in range(2)]
        self.threads = [Thread(None), Thread(None)]
        self.name = name

    def run(self):
        steps = [partial(self.say, text) for text in ("hi", "note", "note", "book", "fail", "cut")]
        steps = 2 * [*steps, self.edit, self.patch, self.rewind, self.set_state] + [self.delete]
        for step in self.chance.sample(steps, len(steps)):
            self.thread = self.chance.choices(self.threads, [5, 1])[0]
            self.move()
            if not self.thread.messages:
                self.say("note")
            step()
            self.move()
            if self.thread.messages:
                self.thread.messages, self.thread.state = self.thread.stored(), self.thread.stored("state")
                self.seen.append(json.dumps([self.thread.messages, self.thread.state]))
        return [re.sub(f"{_IDS}|{_TIMES}", "", each).replace(self.name, "") for each in self.seen]

    def move(self):
        self.client = self.thread.client = self.chance.choice(self.clients)
        self.session = Session(self.client, self.name, name=self.thread.id)

    def read(self, stream):
        self.seen.append(json.dumps([frame.data for frame in stream]))
        return stream

    def say(self, text):
        self.thread.state["colour"] = self.chance.choice(["red", "blue"])
        stream = self.read(self.thread.say(text))
        self.move()
        if interrupts(stream):
            self.read(self.thread.resume((interrupts(stream)[0], YES)))
        elif stream[-1].kind == "RUN_ERROR":
            self.read(Stream(self.client.post(f"tasks/{stream[0]['metadata']['taskId']}/retry")))

    def edit(self):
        own = [at for at, each in enumerate(self.thread.messages) if each["role"] == "user"]
        self.read(self.thread.edit(self.chance.choice(own), "note"))

    def patch(self):
        removal = [{"op": "remove", "path": "/colour"}] * ("colour" in self.thread.state)
        patch = [*removal, {"op": "add", "path": "/notes", "value": ["patched"]}]
        self.client.patch(f"agui/state/{self.thread.id}", json=patch).raise_for_status()

    def rewind(self):
        self.say("note")
        self.move()
        body = {"rewindBeforeInvocationId": self.session.get()["events"][-1]["invocationId"]}
        self.session.send("POST", "/rewind", body).raise_for_status()

    def set_state(self):
        body = {"stateDelta": {"user:mood": self.chance.random(), "size": self.chance.random()}}
        self.session.send("PATCH", body=body).raise_for_status()

    def delete(self):
        self.client.delete(f"agui/thread/{self.thread.id}").raise_for_status()
        self.thread.messages, self.thread.state = [], {}


def test_models_and_clients_are_given_the_same_with_a_cache_and_without(serve_as, each_database):
    seed = each_database + SEED
    cached = Play(serve_as, seed, "with_cache").run()
    afresh = Play(serve_as, seed, "without_cache", cache_bytes=0).run()
    assert len(afresh) > 80
    assert not re.search('vandal|defaced|never stored|"lost"', "".join(afresh))
    for one, other in zip(cached, afresh, strict=True):
        assert one.split(", ") == other.split(", ")


def test_a_turn_parses_no_more_in_a_long_conversation_than_in_a_short_one(serve, monkeypatch):
    client, parsed, counts = serve(agent("talker")), [], []
    parse = Event.model_validate_json
    monkeypatch.setattr(Event, "model_validate_json", lambda text: parsed.append(text) or parse(text))
    for _ in range(6):
        parsed.clear()
        client.say("Hi", "long")
        counts.append(len(parsed))
    assert counts[1] > 0
    assert counts[2:] == [counts[1]] * 4
