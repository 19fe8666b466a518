"""A conversation whose first task goes on until it is let go, and the messages that wait behind it."""

import asyncio
import json
import socket
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

from footlights import Gateway, Settings
from footlights.testing import Pause, user_text
from tests.support.agents import agent
from tests.support.servers import eventually, running
from tests.support.services import execute
from tests.support.wire import Client, task_body

JSON = {"Accept": "application/json"}


class Line:
    """The context `c`. `heard` has each message that reached the model, on any replica."""

    def __init__(self, database_url):
        self.database_url = database_url
        self.go, self.heard = threading.Event(), []
        self.pool = ThreadPoolExecutor(8)

    def reply(self, request):
        self.heard.append(text := user_text(request))
        return [Pause(self.go.is_set), "Done."] if text == "First" else f"Re: {text}"

    @contextmanager
    def replica(self, root=None, hooks=None, **settings):
        given = {"database_url": self.database_url, "on_busy": "enqueue", "poll_seconds": 0.05}
        given |= {"shutdown_seconds": 0} | settings
        gateway = Gateway({"main": root or agent("a", self.reply)}, settings=Settings(**given), hooks=hooks)
        loops = []

        async def app(scope, receive, send):
            loops.append(asyncio.get_running_loop())
            await gateway(scope, receive, send)

        with running(app) as origin, Client(origin) as client:
            try:
                yield client
            finally:  # As SIGTERM would.
                asyncio.run_coroutine_threadsafe(gateway.drain(), loops[0]).result()

    def occupy(self, client):
        task = client.post("tasks", json=task_body("First", "c"), headers=JSON).json()["taskId"]
        eventually(lambda: self.heard)
        return task

    def rows(self, columns="holder"):
        query = f"SELECT {columns} FROM footlights_queue ORDER BY number"
        if self.database_url.startswith("postgres"):
            return [tuple(row) for row in execute(self.database_url, query)]
        with closing(sqlite3.connect(self.database_url.removeprefix("sqlite:///"))) as connection:
            return connection.execute(query).fetchall()

    def send(self, client, path, body, headers=None):
        """Gives the future response, once the message is stored or joined."""
        before = self.rows()
        url = client.base_url.join(path)
        # A client of its own, which outlives the replica.
        response = self.pool.submit(_post, client.origin, url, body, headers)
        eventually(lambda: self.rows() != before)
        return response

    def say(self, client, text, headers=None):
        return self.send(client, "tasks", task_body(text, "c"), headers)

    def send_and_leave(self, client, path, body):
        before, data = self.rows(), json.dumps(body).encode()
        head = f"POST /pipelines/main/{path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(data)}"
        with socket.create_connection(("127.0.0.1", client.base_url.port)) as connection:
            connection.sendall(f"{head}\r\n\r\n".encode() + data)
            eventually(lambda: self.rows() != before)


def _post(origin, url, body, headers):
    with Client(origin) as client:
        return client.post(url, json=body, headers=headers)


def tasks_of(client, count):
    """The text and summary of each of the context's first tasks, once the last of them has stopped."""
    created = []
    with client.live("GET", "contexts/c/stream") as frames:
        while len(created) < count:
            frame = next(frames)
            created += [frame] if frame.kind == "task-created" and "message" in frame["metadata"] else []
    client.replay(f"tasks/{created[-1]['taskId']}/stream")
    return [
        (each["metadata"]["message"]["content"], client.get(f"tasks/{each['taskId']}").json())
        for each in created
    ]
