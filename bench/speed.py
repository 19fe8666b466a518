"""CPU and delay, against the peers and against Footlights in other settings."""

import asyncio
import math
import os
import time
from contextlib import asynccontextmanager
from functools import partial
from statistics import median
from uuid import uuid4

import asyncpg

from bench.client import at_most
from bench.report import VERDICT, interleaved, percentile, table, verdict
from bench.servers import ADAPTER, API_SERVER, BARE, CORES, OURS, order

POSTGRES = os.environ.get("FOOTLIGHTS_TEST_POSTGRES", "postgresql://postgres@127.0.0.1:5432/postgres")
PIPELINES = {"one": "one agent", "three": "three in sequence"}
LATE_MS = 250


def _references(servers, size):
    """No target depends on these, so a default run gives them one round."""
    return [server for server in servers if server.name in (API_SERVER, BARE) and not size.every_peer]


async def cpu_per_run(server, size, pipeline, gap):
    before = server.cpu_ms()
    replies = await asyncio.gather(*(server.run(pipeline, order(size.tokens, gap)) for _ in range(size.runs)))
    await asyncio.sleep(0.05)  # Tidying up after a reply is part of its cost.
    spent = server.cpu_ms() - before
    server.right(replies, size.tokens, pipeline)
    return spent / size.runs


async def median_cpu(servers, rounds, size, pipeline, gap):
    measure = partial(cpu_per_run, size=size, pipeline=pipeline, gap=gap)
    results = await interleaved(rounds, servers, measure, _references(servers, size))
    return [median(each) for each in results]


async def cpu(servers, size):
    """Server CPU per run, in ms"""
    names = [OURS, ADAPTER, API_SERVER, BARE]
    everyone = await servers.each(*names)
    goals = {("one", 0.005): (2, 3), ("three", 0.005): (5, 10)}
    rows = []
    for gap, rounds in ((0.005, size.rounds), (0.025, size.slow_rounds), (0, size.slow_rounds)):
        for pipeline, label in PIPELINES.items():
            if (pipeline, gap) == ("three", 0.025) and not size.every_peer:
                continue  # It takes half a minute a round.
            compared = everyone if gap == 0.005 or size.every_peer else everyone[:2]
            costs = await median_cpu(compared, rounds, size, pipeline, gap)
            ratio, (target, aim) = costs[1] / costs[0], goals.get((pipeline, gap), (1, 2))
            judged = [f"{target}x", f"{aim}x", f"{ratio:.2f}x", verdict(ratio > target, ratio >= aim)]
            blanks = [""] * (len(names) - len(costs))
            rows.append([f"{label}, {gap * 1e3:.0f} ms apart", rounds, *costs, *blanks, *judged])
    note = f"{size.tokens} tokens from each agent, {size.runs} runs at once. A result is {ADAPTER} over ours."
    return table(["measure", "rounds", *names, *VERDICT], rows, note)


async def levers(servers, size):
    """What each lever saves: CPU per run, in ms"""
    compared = await asyncio.gather(
        servers.get(OURS),
        servers.get("FOOTLIGHTS_STREAM_HIDDEN=true", stream_hidden="true"),
        servers.get("FOOTLIGHTS_MERGE_SECONDS=0", merge_seconds="0"),
    )
    rows = []
    for pipeline, label in PIPELINES.items():
        tuned, *others = await median_cpu(compared, size.rounds - 1, size, pipeline, 0.005)
        rows.append([label, tuned, *(f"{cost:.1f} ({cost / tuned:.2f}x)" for cost in others)])
    servers.stop(*compared[1:])
    return table(["tokens 5 ms apart", *(server.name for server in compared)], rows)


async def first_tokens(server, at_once, count, tokens):
    """For each run, the ms to its first token from the model, and from the request."""
    replies = await at_most(at_once, (server.run("one", order(tokens, 0.005)) for _ in range(count)))
    return [
        (each.delays[0], (each.deltas[0][0] - each.began) * 1e3) for each in server.right(replies, tokens)
    ]


async def latency(servers, size):
    """Delay to the first token, in ms"""
    compared = await servers.each(OURS, ADAPTER, API_SERVER)
    rows = []
    for at_once, count, tokens in ((1, size.lone_runs, 2), (size.crowd, size.crowd, 20)):
        measure = partial(first_tokens, at_once=at_once, count=count, tokens=tokens)
        results = await interleaved(size.rounds, compared, measure, _references(compared, size))
        for column, origin in enumerate(("model", "request")):
            samples = [[run[column] for batch in batches for run in batch] for batches in results]
            for name, share in (("median", 0.5), ("p99", 0.99)):
                delays = [percentile(each, share) for each in samples]
                more = delays[0] - delays[1]
                goal = ["+5 ms", "below", f"{more:+.1f} ms", verdict(more <= 5, more < 0)]
                judged = goal if origin == "model" else ["", "", goal[2], ""]
                rows.append([f"from the {origin}, {at_once} at once, {name}", *delays, *judged])
    note = (
        f"Percentiles of {size.rounds * size.lone_runs} lone runs and {size.rounds * size.crowd} in a crowd."
    )
    return table(["measure", *(server.name for server in compared), *VERDICT], rows, note)


async def _load(server, count, tokens):
    """Start runs evenly over half a run's length. Gives the p99 delay, and how busy the client was."""

    async def run(index):
        await asyncio.sleep(index / count * tokens * 0.025 / 2)
        return await server.run("one", order(tokens, 0.025))

    began, used = time.monotonic(), time.process_time()
    replies = await asyncio.gather(*map(run, range(count)))
    busy = (time.process_time() - used) / (time.monotonic() - began)
    if len(server.right(replies, tokens)) < count:
        return math.inf, busy
    if max(reply.deltas[0][0] for reply in replies) > min(reply.deltas[-1][0] for reply in replies):
        return math.inf, busy  # It put off some starts, so it never carried that many at once.
    return percentile([delay for reply in replies for delay in reply.delays], 0.99), busy


async def capacity(servers, size):
    """Runs at once on one core before p99 token delay passes 250 ms"""
    compared = await servers.each(OURS, ADAPTER, *[API_SERVER] * size.every_peer)
    bounds = {server: list(size.capacity_range) for server in compared}

    async def bisect(server):
        count = round(math.sqrt(math.prod(bounds[server])))
        delay, busy = await _load(server, count, size.tokens)
        bounds[server][delay > LATE_MS] = count
        return count, delay, busy

    trials = await interleaved(size.capacity_steps, compared, bisect)
    most = [max((count for count, delay, _ in each if delay <= LATE_MS), default=0) for each in trials]
    ratio = most[0] / most[1] if most[1] else math.nan
    judged = ["2x", "5x", f"{ratio:.2f}x", verdict(ratio >= 2, ratio >= 5) if most[1] else "not found"]
    notes = [f"{size.tokens} tokens 25 ms apart, by bisection within {size.capacity_range}. Runs (p99 ms):\n"]
    for server, each in zip(compared, trials, strict=True):
        busiest = max(busy for *_, busy in each)
        tried = ", ".join(f"{count} ({delay:.0f})" for count, delay, _ in sorted(each))
        warning = " **The client saturated first.**" if busiest > 0.8 else ""
        notes.append(f"- {server.name}: {tried}. The client used up to {busiest:.0%} of its core.{warning}")
    return table([*(server.name for server in compared), *VERDICT], [[*most, *judged]], "\n".join(notes))


@asynccontextmanager
async def own_schema(connection):
    name = f"footlights_bench_{uuid4().hex}"
    await connection.execute(f"CREATE SCHEMA {name}")
    try:
        yield f"{POSTGRES}{'&' if '?' in POSTGRES else '?'}search_path={name}"
    finally:
        await connection.execute(f"DROP SCHEMA {name} CASCADE")
        await connection.close()


async def _saturate(replicas, size):
    """CPU ms per run and runs a second under more load than a core carries, then a lone first token's ms."""
    count, tokens = size.crowd * 2, size.tokens // 4
    began, before = time.monotonic(), sum(each.cpu_ms() for each in replicas)
    runs = (replicas[index % len(replicas)].run("one", order(tokens, 0.005)) for index in range(count))
    replies = await at_most(size.crowd, runs)
    seconds, spent = time.monotonic() - began, sum(each.cpu_ms() for each in replicas) - before
    replicas[0].right(replies, tokens)
    lone = await first_tokens(replicas[0], 1, 5, 2)
    return spent / count, count / seconds, percentile([delay for delay, _ in lone], 0.5)


async def storage(servers, size):
    """SQLite against PostgreSQL, and one replica against two"""
    try:
        connection = await asyncpg.connect(POSTGRES, timeout=5)
    except (OSError, asyncpg.PostgresError) as error:
        return f"Not measured: no PostgreSQL at FOOTLIGHTS_TEST_POSTGRES ({type(error).__name__})."
    async with own_schema(connection) as url:
        sqlite, *pair = await asyncio.gather(
            servers.get(OURS), *(servers.get(f"replica {n}", database_url=url) for n in (1, 2))
        )
        pair[1].pin(CORES[1 % len(CORES)])
        setups = {"SQLite": [sqlite], "PostgreSQL": pair[:1], "PostgreSQL, two replicas": pair}
        results = await interleaved(size.rounds, list(setups), lambda name: _saturate(setups[name], size))
        servers.stop(*pair)
    medians = [[median(column) for column in zip(*each, strict=True)] for each in results]
    rows = [
        [name, *each, f"{each[1] / medians[0][1]:.2f}x"] for name, each in zip(setups, medians, strict=True)
    ]
    note = (
        f"{size.crowd} runs at once, of {size.tokens // 4} tokens 5 ms apart, with no Redis. "
        "Each replica has a core, which it may share with the client or PostgreSQL, whose CPU is not counted."
    )
    return table(["", "CPU ms per run", "runs a second", "first token, ms", "against SQLite"], rows, note)
