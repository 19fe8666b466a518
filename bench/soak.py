"""Two replicas under random disconnects and kills: `make soak`, or `python -m bench.soak --help`.

It starts its own PostgreSQL and Redis on loopback, and exits with 1 unless all that it counts is zero.
"""

import argparse
import asyncio
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from uuid import uuid4

import httpx

from tests.support.services import execute
from tests.support.wire import Stream, read_frames, task_body
from tests.tasks.cluster.servers import NotInstalledError, PostgresServer, RedisServer, replica
from tests.tasks.cluster.support import outcomes, task_path, text

ANSWER = " ".join(f"word{n}" for n in range(20))
AGENT = f"""
from google.adk.agents import LlmAgent
from footlights.testing import ScriptedModel

root_agent = LlmAgent(name="talker", model=ScriptedModel({ANSWER!r}, delay=0.02))
"""
CLIENTS = 25
DROP_CHANCE = 0.05  # After each frame.
LEASE_SECONDS = 3
TASK_SECONDS = 30
FAULTS = ("frames lost", "frames repeated", "tasks without an outcome", "tasks with a wrong stream")


def audit(received, stored):
    """Compares what one client was given with a replay of its task, and with the model's script."""
    got, kept = (Counter((frame.id, repr(frame.data)) for frame in frames) for frames in (received, stored))
    said, ends = text(received), outcomes(received)
    as_scripted = said == ANSWER if ends == ["completed"] else ANSWER.startswith(said)
    return Counter(
        {
            # Either way round: stored and never received, or received and no longer stored.
            "frames lost": len(got.keys() ^ kept.keys()),
            "frames repeated": len(received) - len({frame.id for frame in received}),
            "tasks with a wrong stream": int(received != stored or len(ends) != 1 or not as_scripted),
        }
    )


def without_outcome(database_url):
    """Asks the database, which also knows the tasks whose first frame reached nobody."""
    query = """
        SELECT id FROM footlights_tasks EXCEPT
        SELECT task_id FROM footlights_events WHERE kind IN ('TaskCompleted', 'TaskFailed', 'TaskCanceled')
    """
    return len(execute(database_url, query))


class Soak:
    def __init__(self, http, start_replica, seed):
        self.counts = Counter()
        self._http = http
        self._start_replica = start_replica
        self._replicas = []
        self._random = random.Random(seed)
        self._clients = asyncio.Semaphore(CLIENTS)

    async def run(self, tasks, kills):
        """In rounds of one kill each, so that every kill comes under load and one replica is always up."""
        self._replicas = await asyncio.gather(*(asyncio.to_thread(self._start_replica) for _ in range(2)))
        rounds = max(kills, 1)
        for number in range(rounds):
            share = [asyncio.create_task(self._converse()) for _ in range(number, tasks, rounds)]
            if kills:
                await asyncio.wait([self._random.choice(share[: len(share) // 2 + 1])])
                await self._kill(number % 2)
            for received in await asyncio.gather(*share):
                await self._check(received)
            print(f"Round {number + 1} of {rounds}: {self.counts['tasks']} tasks", file=sys.stderr)

    async def _kill(self, which):
        self._replicas[which].kill()
        self.counts["kills"] += 1
        self._replicas[which] = await asyncio.to_thread(self._start_replica)

    def _url(self, path):
        """As a load balancer with no sticky routing and no health check would choose."""
        return f"{self._random.choice(self._replicas).origin}/pipelines/main/{path}"

    async def _converse(self):
        received = []
        with suppress(TimeoutError):
            async with self._clients, asyncio.timeout(TASK_SECONDS):
                while not outcomes(received):
                    try:
                        await self._read(received)
                    except httpx.ConnectError:
                        await asyncio.sleep(0.02)
                    except httpx.TransportError:
                        self.counts["streams cut"] += 1
        return received

    async def _read(self, received):
        if received:
            url, after = self._url(f"{task_path(received)}/stream"), {"Last-Event-ID": received[-1].id}
            request = self._http.stream("GET", url, headers=after)
        else:
            request = self._http.stream("POST", self._url("tasks"), json=task_body("Go", uuid4().hex))
        async with request as response:
            if response.status_code != 200:
                self.counts[f"HTTP {response.status_code}"] += 1
                await asyncio.sleep(0.2)
                return
            lines = []
            async for line in response.aiter_lines():
                lines.append(line)
                if not line:
                    received += read_frames(lines)
                    lines.clear()
                    if not outcomes(received) and self._random.random() < DROP_CHANCE:
                        self.counts["disconnects"] += 1
                        return

    async def _check(self, received):
        stored = []
        if ends := outcomes(received):
            stored = Stream(await self._http.get(self._url(f"{task_path(received)}/stream")))
        # A task that never ended has no replay to compare with.
        self.counts.update(audit(received, stored if ends else received))
        self.counts.update({"tasks": 1, "frames": len(received), f"ended as {(ends or ['nothing'])[0]}": 1})


async def soak(options, start_replica, database_url):
    async with (
        asyncio.timeout(options.seconds),
        httpx.AsyncClient(timeout=TASK_SECONDS, trust_env=False) as http,
    ):
        run = Soak(http, start_replica, options.seed)
        await run.run(options.tasks, options.kills)
    for _ in range(TASK_SECONDS):
        if not without_outcome(database_url):
            break
        await asyncio.sleep(1)
    run.counts["tasks without an outcome"] = without_outcome(database_url)
    return run.counts


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", type=int, default=2000)
    parser.add_argument("--kills", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--lease", type=float, default=LEASE_SECONDS, help="the replicas' lease, in seconds")
    parser.add_argument("--seconds", type=float, default=900, help="fail if the tasks take longer")
    options = parser.parse_args()
    if not 0 <= options.kills < options.tasks:
        parser.error("--tasks must be more than --kills, which must be 0 or more")
    return options


def main():
    options, began = parse_options(), time.monotonic()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "main").mkdir()
        (folder / "main/agent.py").write_text(AGENT)
        try:
            url = stack.enter_context(PostgresServer()).url()
            redis_url = stack.enter_context(RedisServer()).url
            new = partial(replica, "main", folder, database_url=url, redis_url=redis_url)
            counts = asyncio.run(
                soak(options, lambda: stack.enter_context(new(lease_seconds=options.lease)), url)
            )
        except NotInstalledError as error:
            sys.exit(f"The soak needs PostgreSQL's and Redis's servers: {error}.")
        except TimeoutError:
            sys.exit(f"The soak did not finish in {options.seconds:g} seconds.")
    counts["seconds"] = round(time.monotonic() - began)
    for name in [*sorted(counts.keys() - FAULTS), *FAULTS]:
        print(f"{name:28}{counts[name]:>8,}")
    sys.exit(any(counts[name] for name in FAULTS))


if __name__ == "__main__":
    main()
