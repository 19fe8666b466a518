"""Two replicas through kills, rolling deploys and cuts from their database.

It starts its own PostgreSQL and Redis on loopback, and exits with 1 unless each of its checks counts zero.
"""

import argparse
import asyncio
import itertools
import random
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx

from bench.soak import audit, record
from bench.soak.clients import Clients, Order
from bench.soak.cluster import Cluster, write_agents
from bench.soak.script import CODE
from footlights.settings import Settings
from tests.tasks.cluster.servers import NotInstalledError, PostgresServer, RedisServer

FAULTS = ("kill", "deploy", "blink", "cut")
ROUNDS = "kill deploy blink cut kill blink cut kill"
QUEUE_CHANCE = 0.1  # That a conversation is three messages, sent together.


class Soak:
    """In rounds of one fault each, so that every fault comes under load and can be told from the others."""

    def __init__(self, options, folder, cluster, http):
        self.counts = Counter()
        self.silences = []
        self.orders = []
        self._options, self._folder, self._cluster = options, folder, cluster
        self._random = random.Random(options.seed)
        self._clients = Clients(http, cluster.replicas, self._random, self.counts)
        self._room = asyncio.Semaphore(options.conversations)
        self._pipelines = itertools.cycle(CODE)

    async def run(self):
        await asyncio.gather(self._cluster.add(), self._cluster.add())
        rounds = self._options.rounds
        for number, kind in enumerate(rounds, 1):
            orders, faults = len(self.orders), len(self._cluster.faults)
            await self._round(kind, self._options.tasks * number // len(rounds) - orders)
            self._audit(self.orders[orders:], self._cluster.faults[faults:])
            print(f"Round {number} of {len(rounds)}, a {kind}: {len(self.orders)} tasks", file=sys.stderr)

    async def _round(self, kind, tasks):
        """One task on each replica stops in mid-answer until the fault is over, and so outlasts any grace."""
        holds = []
        async with asyncio.TaskGroup() as group:
            for replica in self._cluster.replicas:
                [order] = self._conversation(1)
                holds.append(self._folder / "holds" / order.name)
                holds[-1].touch()
                follower = group.create_task(self._follow(order, replica))
                while not (follower.done() or holds[-1].with_suffix(".reached").exists()):  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
            # A deploy's first SIGTERM must find the load still there.
            if kind == "deploy":
                await self._cluster.add()
            load, left = [], tasks - len(holds)
            while left:
                orders = self._conversation(min(left, 3 if self._random.random() < QUEUE_CHANCE else 1))
                load.append(group.create_task(self._converse(orders)))
                left -= len(orders)
            await asyncio.wait(load, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.sleep(self._random.uniform(0, 2))
            await getattr(self._cluster, kind)()
            for hold in holds:
                hold.unlink()

    def _conversation(self, messages):
        first, pipeline = len(self.orders), next(self._pipelines)
        self.orders += [Order(f"order-{first + n}", pipeline, f"context-{first}") for n in range(messages)]
        self.counts["messages sent to a busy context"] += messages - 1
        return self.orders[first:]

    async def _converse(self, orders):
        await asyncio.sleep(self._random.uniform(0, 3))  # Or all would be at the same step.
        async with self._room:
            await asyncio.gather(*map(self._follow, orders))

    async def _follow(self, order, replica=None):
        with suppress(TimeoutError):  # The audit counts what has not ended.
            async with asyncio.timeout(self._options.seconds):
                await self._clients.follow(order, replica)
                await self._clients.replay(order)

    def _audit(self, orders, faults):
        attempts = record.read(self._folder)
        for order in orders:
            own = attempts[order.name]
            found = audit.check_frames(order) + audit.check_steps(order, own, faults, self._options.margin)
            self.counts.update(found + Counter(tasks=1, frames=len(order.frames)))
            if failed := [name for name in audit.CHECKS if found[name]]:
                print(f"{order.name} in {order.pipeline}: {', '.join(failed)}", *faults, *own, sep="\n  ")
                print(*(f"  {frame.id} {frame.data}" for frame in order.frames[-3:]), sep="\n")
            waits = (audit.silence(order, own, fault) for fault in faults if fault.kind == "kill")
            self.silences += filter(None, waits)


async def soak(options, folder):
    write_agents(folder)
    with ExitStack() as stack:
        database_url = stack.enter_context(PostgresServer()).url()
        redis_url = stack.enter_context(RedisServer()).url
        cluster = Cluster(stack, folder, database_url, redis_url, options.lease, options.grace)
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        async with httpx.AsyncClient(timeout=None, limits=limits, trust_env=False) as http:
            run = Soak(options, folder, cluster, http)
            await run.run()
        run.counts["tasks that nobody asked for"] = audit.unasked_tasks(database_url, run.orders)
    return run.counts, run.silences


def parse_options(arguments):
    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    parser = argparse.ArgumentParser(prog="python -m bench.soak", description=__doc__)
    add = parser.add_argument
    add("--tasks", type=int, default=2000)
    add("--rounds", nargs="+", choices=FAULTS, default=ROUNDS.split(), help="the fault of each round")
    add("--conversations", type=int, default=25, help="how many go on at once")
    add("--seed", type=int, default=1)
    add("--lease", type=float, default=defaults["lease_seconds"], help="in seconds")
    add("--grace", type=float, default=defaults["shutdown_seconds"], help="the seconds after SIGTERM")
    add("--margin", type=float, default=1, help="the seconds that a result may take to be stored")
    add("--seconds", type=float, default=300, help="give up on a task that takes longer")
    options = parser.parse_args(arguments)
    if options.tasks < 3 * len(options.rounds):
        parser.error("--tasks must be at least 3 for each round")
    return options


def report(counts, silences):
    """Prints the counts, and gives the exit status."""
    for name in [*sorted(counts.keys() - audit.CHECKS), *audit.CHECKS]:
        print(f"{name:36}{counts[name]:>8,}")
    if silences:
        spread = f"median {statistics.median(silences):.1f} s, longest {max(silences):.1f} s"
        print(f"From a kill to the next frame of {len(silences)} tasks: {spread} (target: under 15 s)")
    return int(any(counts[name] for name in audit.CHECKS))


def main(arguments=None):
    options, began = parse_options(arguments), time.monotonic()
    folder = Path(tempfile.mkdtemp(prefix="footlights-soak-"))
    print(f"The logs and the record are in {folder}, which stays if the soak fails.", file=sys.stderr)
    try:
        counts, silences = asyncio.run(soak(options, folder))
    except NotInstalledError as error:
        sys.exit(f"The soak needs PostgreSQL's and Redis's servers: {error}.")
    counts["seconds"] = round(time.monotonic() - began)
    if not (status := report(counts, silences)):
        shutil.rmtree(folder)
    return status


if __name__ == "__main__":
    sys.exit(main())
