"""A seeded user sends, answers, edits, stops and reconnects at random, while the gateway restarts."""

import copy
import json
import random
import threading
from collections import Counter
from contextlib import ExitStack, closing
from uuid import uuid4

import pytest
from google.adk.events import RequestInput
from google.adk.tools import AgentTool, FunctionTool
from google.adk.workflow import JoinNode

import footlights
from footlights.testing import Call, Pause, Thought, tool_results
from tests.support.agents import agent, chain, loop, parallel, sequence
from tests.support.servers import eventually, running
from tests.support.wire import Client, Stream, user_message
from tests.tasks.conversations.ordering import ENDS, assert_in_order
from tests.tasks.conversations.support import Thread, interrupts

HIDDEN = "BACKSTAGE"
MOVES = 20
SEEDS = range(2)
WANTS = [[], ["count"], ["book"], ["paint"], ["book", "book"], ["paint", "paint"], ["count", "book", "paint"]]


class Cast:
    """The agents. They outlive each gateway, as the world outside a server does."""

    def __init__(self):
        self.booked = Counter()
        self.wants = []
        """The tools that the visible agent calls in this turn."""
        self.gate = threading.Event()
        """While it is shut, the visible agent stays in mid-reply."""

    def book(self, seat: str):
        self.booked[seat] += 1

    def front(self, *helpers):
        def count(tool_context):
            tool_context.state["count"] = tool_context.state.get("count", 0) + 1

        def script(request):
            if done := tool_results(request):
                assert set(done) >= set(self.wants), "the model lacks a result"
            calls = [_booking() if name == "book" else Call(name) for name in self.wants]
            calls += [Call(helper.name, request="Help.") for helper in helpers]
            if calls and not done:
                return [Thought("Tools first."), "One moment.", *calls]
            return ["Half ", Pause(self.gate.is_set), "and the rest."]

        tools = [count, FunctionTool(self.book, require_confirmation=True), *map(AgentTool, helpers)]
        return agent("front", script, tools=tools, output_key="reply")

    def researcher(self):
        def search(query: str, tool_context):
            tool_context.state["found"] = HIDDEN
            return HIDDEN

        def script(request):
            return HIDDEN if tool_results(request) else [Thought(HIDDEN), Call("search", query=HIDDEN)]

        return agent("researcher", script, tools=[search], output_key="notes")

    def booker(self, name="booker"):
        def book(seat: str):
            return self.book(seat) or HIDDEN

        def script(request):
            return HIDDEN if tool_results(request) else [HIDDEN, _booking()]

        return agent(name, script, tools=[FunctionTool(book, require_confirmation=True)], output_key=name)


def _booking():
    return Call("book", seat=uuid4().hex)


def ask():
    return RequestInput(message="Which day?")


SHAPES = {
    "agent": lambda c: c.front(c.researcher()),
    "sequence": lambda c: sequence(c.researcher(), c.booker(), c.front()),
    "parallel and loop": lambda c: sequence(
        parallel(c.booker("a"), c.booker("b")), loop(c.booker()), c.front()
    ),
    "graph": lambda c: chain(c.researcher(), (ask, c.booker()), JoinNode(name="join"), c.front()),
    "language": lambda c: (footlights.step(c.researcher()) | c.booker()) >> c.front(),
}


class Walk:
    def __init__(self, shape, seed, database_url):
        self.random, self.cast, self.shape = random.Random(f"{shape}{seed}"), Cast(), SHAPES[shape]
        self.settings = footlights.Settings(database_url=database_url, shutdown_seconds=0)
        self.server = ExitStack()
        self.thread = Thread(None, tools=[{"name": "paint", "description": "Paints the page."}])
        self.asked, self.forms = [], []
        """The interrupts, and the calls of the client's tool, that are open."""
        self.approved, self.due = set(), set()
        """The seats that may be booked, and those that must be once the wait is over."""
        self.restart()

    def close(self):
        self.server.close()

    def restart(self):
        self.close()
        gateway = footlights.Gateway({"main": self.shape(self.cast)}, settings=self.settings)
        self.thread.client = self.server.enter_context(Client(self.server.enter_context(running(gateway))))

    def move(self):
        moves = [self.answer] * 9 if self.asked or self.forms else [self.send] * 4
        if self.thread.messages:
            moves += [self.send, self.edit, self.reload, self.restart]
        chosen = self.random.choice(moves)
        print(chosen.__name__)
        chosen()
        self.thread.assert_reloads_the_same()
        assert HIDDEN not in json.dumps([self.thread.messages, self.thread.state])
        assert self.cast.booked <= Counter(self.approved)

    # What the user does.

    def send(self):
        message = user_message(f"Message {len(self.thread.messages)}")
        if self.asked:
            refused = self.thread.run(messages=[*self.thread.messages, message])
            assert [frame["code"] for frame in refused] == ["input_pending"]
            return
        self.thread.messages.append(message)
        theme = self.thread.state["theme"] = self.random.choice(["dark", "light"])
        self.new_turn()
        assert self.thread.state["theme"] == theme

    def edit(self):
        messages = self.thread.messages
        index = self.random.choice([at for at, each in enumerate(messages) if each["role"] == "user"])
        messages[index:] = [messages[index] | self.random.choice([{}, {"content": "Edited"}])]
        self.new_turn()

    def new_turn(self):
        self.cast.wants, self.forms, self.due = self.random.choice(WANTS), [], set()
        self.run()

    def answer(self):
        waiting = self.asked + self.forms
        chosen = self.random.sample(waiting, self.random.choice([1, len(waiting)]))
        for call_id in [each for each in chosen if each in self.forms]:
            self.thread.result(call_id, "painted")
            self.forms.remove(call_id)
        left = [each for each in self.asked if each not in chosen]
        frames, cut = self.run(resume=[self.entry(each) for each in chosen if each in self.asked])
        if len(chosen) < len(waiting):
            assert interrupts(frames) == left
        else:
            # A run that was cut off before its reply may not have reached the tool.
            if not cut or any(map(_is_held, frames)):
                assert Counter(self.due) <= self.cast.booked
            self.due = set()

    def entry(self, asked):
        payload = "Monday"
        if asked["reason"] == "confirmation":
            payload = {"approved": self.random.random() < 0.7}
            if payload["approved"]:
                self.approved.add(asked["metadata"]["args"]["seat"])
                self.due.add(asked["metadata"]["args"]["seat"])
        return {"interruptId": asked["id"], "status": "resolved", "payload": payload}

    def reload(self):
        frames = self.connect()
        assert interrupts(frames) == self.asked
        self.assert_a_new_page_shows_the_same(frames)

    # What happens to a run.

    def run(self, **fields):
        body = copy.deepcopy(self.thread.body(**fields))
        mishap = self.random.choice([None, None, None, "stop", "rejoin", "connect", "restart"])
        print(f"  {mishap=} wants={self.cast.wants}")
        seen, connected = self.read_until_mishap(body, mishap), None
        if mishap == "stop":
            task = seen[0]["metadata"]["taskId"]
            eventually(lambda: self.thread.client.get(f"tasks/{task}").json()["status"] != "working")
        elif mishap == "restart":
            self.restart()
        elif mishap == "connect":
            connected = self.connect()
        self.cast.gate.set()

        # What is stored may be ahead of what was read, so the rest comes from joining the run again.
        frames = seen + self.replay(body, {"Last-Event-ID": seen[-1].id})
        assert frames == self.replay(body)
        assert_in_order(frames, body["messages"])
        self.take(frames)
        if connected:
            self.assert_a_new_page_shows_the_same(connected)
        end = frames[-1].data.get("code") or frames[-1]["outcome"]["type"]
        cut = end not in ("success", "interrupt")
        if cut or (mishap == "stop" and any(map(_is_held, seen))):
            assert (mishap, end) in [("stop", "cancelled"), ("restart", "shutdown")]
            assert not any("the rest" in frame.data.get("delta", "") for frame in frames)
        elif not (self.asked or self.forms):
            assert self.thread.messages[-1]["content"] == "Half and the rest."
            assert self.thread.state["reply"].endswith("Half and the rest.")
        return frames, cut

    def read_until_mishap(self, body, mishap):
        if mishap:
            self.cast.gate.clear()
        else:
            self.cast.gate.set()
        limit = self.random.choice([1, 4, 9, None, None, None]) if mishap else None
        params, seen = {} if mishap == "stop" else {"on_disconnect": "continue"}, []
        with self.thread.client.live("POST", "agui", json=body, params=params) as frames:
            for frame in frames:
                seen.append(frame)
                if frame.kind in ENDS or len(seen) == limit or (mishap and _is_held(frame)):
                    break
        assert seen[0].id, seen
        return seen

    def replay(self, body, headers=None):
        stream = Stream(self.thread.client.post("agui", json=body, headers=headers))
        assert HIDDEN not in stream.raw
        return stream

    def connect(self):
        with self.thread.client.live("POST", "agui/connect", json=self.thread.body()) as live:
            frames = [next(live)]
            self.cast.gate.set()
            frames += live
        assert_in_order(frames)
        assert HIDDEN not in repr(frames)
        return frames

    def take(self, frames):
        for frame in frames:
            self.thread.apply(frame)
            if frame.data.get("toolCallName") == "paint":
                self.forms.append(frame["toolCallId"])
            elif frame.kind == "TOOL_CALL_RESULT" and frame["toolCallId"] in self.forms:
                self.forms.remove(frame["toolCallId"])
        self.asked = interrupts(frames)

    def assert_a_new_page_shows_the_same(self, frames):
        page = Thread(self.thread.client)
        page.id = self.thread.id
        for frame in frames:
            page.apply(frame)
        page.assert_reloads_the_same()


def _is_held(frame):
    return frame.data.get("delta") == "Half "


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_any_conversation_is_valid_private_and_reloads_as_it_was_shown(database_url, shape, seed):
    with closing(Walk(shape, seed, database_url)) as walk:
        for _ in range(MOVES):
            walk.move()
