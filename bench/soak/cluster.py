"""Two replicas, each with a proxy of its own before PostgreSQL, and the faults that befall them."""

import asyncio
import os
import time
from dataclasses import dataclass
from pathlib import Path

from bench.soak.script import CODE, REPEATABLE
from tests.support.cable import cable
from tests.support.servers import Process

_IMPORTS = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))


@dataclass(frozen=True)
class Fault:
    """What befell a replica, and when."""

    kind: str
    pid: int
    at: float


def write_agents(folder):
    for name, code in CODE.items():
        agent = folder / "agents" / name
        agent.mkdir(parents=True)
        (agent / "agent.py").write_text(f"from bench.soak.pipelines import {name}\nroot_agent = {name}()\n")
        (agent / "footlights.toml").write_text(f"repeatable = {sorted(code & REPEATABLE)}\n")
    (folder / "holds").mkdir()


class Cluster:
    def __init__(self, stack, folder, database_url, redis_url, lease, grace):
        self.replicas = []
        self.faults = []
        self._stack, self._folder, self._database_url, self._lease = stack, folder, database_url, lease
        self._cables = {}
        self._env = {
            "PYTHONPATH": _IMPORTS,
            "FOOTLIGHTS_REDIS_URL": redis_url,
            "FOOTLIGHTS_LEASE_SECONDS": str(lease),
            "FOOTLIGHTS_SHUTDOWN_SECONDS": str(grace),
            "FOOTLIGHTS_ON_BUSY": "enqueue",
        }

    async def add(self):
        wire = self._stack.enter_context(cable(self._database_url))
        env = self._env | {"FOOTLIGHTS_DATABASE_URL": wire.url}
        replica = Process("serve", "agents", cwd=self._folder, env=env)
        self._stack.push(replica)
        await asyncio.to_thread(replica.__enter__)
        self._cables[replica] = wire
        self.replicas.append(replica)

    async def kill(self):
        victim = self.replicas[0]
        victim.popen.kill()
        self._note("kill", victim)
        await self.add()
        self.replicas.remove(victim)

    async def deploy(self):
        """Stop the two old replicas in turn, each once a new one is ready."""
        for old in self.replicas[:2]:
            if len(self.replicas) == 2:
                await self.add()
            old.popen.terminate()
            self._note("deploy", old)
            await asyncio.to_thread(old.popen.wait)
            self.replicas.remove(old)

    async def blink(self):
        await self._cut("blink", self._lease * 0.3)

    async def cut(self):
        await self._cut("cut", self._lease * 1.5)

    async def _cut(self, kind, seconds):
        """The first cut of a kind closes the connections, the second leaves them silent, and so on."""
        victim = self.replicas[0]
        wire = self._cables[victim]
        wire.swallows = sum(fault.kind == kind for fault in self.faults) % 2 == 1
        wire.cut()
        self._note(kind, victim)
        await asyncio.sleep(seconds)
        wire.mend()

    def _note(self, kind, replica):
        self.faults.append(Fault(kind, replica.popen.pid, time.time()))
