"""Starts each server once, pins it to a core, and reads its CPU time and memory. Linux only."""

import asyncio
import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from bench.client import request

ROOT = Path(__file__).resolve().parent.parent
CORES = sorted(os.sched_getaffinity(0))
OURS, ADAPTER, API_SERVER, BARE = "Footlights", "ag-ui-adk", "adk api_server", "bare Runner"
_AGENTS = {"one": "script", "three": "script", "probe": "probe", "bulk": "bulk", "keeper": "keeper"}


def order(tokens, gap=0.0, wait=0.0):
    return json.dumps({"tokens": tokens, "gap": gap, "wait": wait})


class Server:
    def __init__(self, name, command, folder, env):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.name = name
        self.ours = name not in (ADAPTER, API_SERVER, BARE)
        self.wrong = 0
        self.log = folder / "server.log"
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("FOOTLIGHTS_")}
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, "--port", str(self.port)],
                cwd=folder,
                env=inherited | {"PYTHONPATH": str(ROOT)} | env,
                stdout=log,
                stderr=log,
            )
        self.pin(*CORES)

    def pin(self, *cores):
        for thread in Path(f"/proc/{self.process.pid}/task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)

    def cpu_ms(self):
        # The id that clock_getcpuclockid(3) gives: every thread's time, and finer than /proc's ticks.
        return time.clock_gettime(~self.process.pid << 3 | 2) * 1e3

    def memory_kb(self):
        return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1])

    async def run(self, pipeline, text, context=None):
        context = context or uuid4().hex
        if self.name == API_SERVER:
            message = {"role": "user", "parts": [{"text": text}]}
            body = {"appName": pipeline, "userId": "user", "sessionId": context, "newMessage": message}
            return await request(self.port, "/run_sse", body | {"streaming": True})
        messages = [{"id": uuid4().hex, "role": "user", "content": text}]
        body = {"threadId": context, "runId": uuid4().hex, "messages": messages}
        rest = {"state": {}, "tools": [], "context": [], "forwardedProps": {}}
        return await request(self.port, f"/pipelines/{pipeline}/agui", body | rest)

    async def probe(self, question):
        return int((await self.run("probe", question)).text)

    def right(self, replies, tokens, pipeline="one"):
        """The replies whose text is right. The others are counted, and the report names them."""
        speakers = "abc" if pipeline == "three" and not self.ours else "c"
        right = [reply for reply in replies if reply.says(speakers, tokens)]
        self.wrong += len(replies) - len(right)
        return right

    async def warm_up(self):
        deadline = time.monotonic() + 120
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                for pipeline in ("one", "three", "one"):
                    self.right([await self.run(pipeline, order(5))], 5, pipeline)
            except ConnectionRefusedError:
                await asyncio.sleep(0.1)
                continue
            if self.wrong:
                break
            return self.pin(CORES[0])
        raise RuntimeError(f"{self.name} did not start, or answered wrongly:\n{self.log.read_text()[-3000:]}")


class Servers:
    def __init__(self, folder, peers):
        self.started = {}
        self._folder = folder
        agents = folder / "agents"
        for name, module in _AGENTS.items():
            (agents / name).mkdir(parents=True)
            (agents / name / "agent.py").write_text(f"from bench.{module} import {name} as root_agent\n")
        uvicorn = [peers / "bin/python", "-m", "uvicorn", "--factory", "--log-level", "warning"]
        adk = ["--session_service_uri", "sqlite:///sessions.db", "--artifact_service_uri", "memory://"]
        adk += ["--auto_create_session", "--no-reload", "--log_level", "warning"]
        self._commands = {
            OURS: [Path(sys.executable).with_name("footlights"), "serve", agents],
            ADAPTER: [*uvicorn, "bench.peers:adapter"],
            BARE: [*uvicorn, "bench.peers:bare"],
            API_SERVER: [peers / "bin/adk", "api_server", *adk, agents],
        }

    async def get(self, name, checkout=ROOT, **settings):
        """A peer by its name. Any other name is a Footlights, from this checkout and with these settings."""
        if name not in self.started:
            folder = self._folder / str(len(self.started))
            folder.mkdir()
            env = {f"FOOTLIGHTS_{key.upper()}": value for key, value in settings.items()}
            env["PYTHONPATH"] = f"{checkout / 'app'}:{ROOT}"
            self.started[name] = Server(name, self._commands.get(name, self._commands[OURS]), folder, env)
            await self.started[name].warm_up()
        return self.started[name]

    async def each(self, *names):
        return await asyncio.gather(*map(self.get, names))

    def stop(self, *servers):
        for server in servers or self.started.values():
            server.process.kill()
            server.process.wait()
