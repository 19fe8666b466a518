"""How Footlights grows with the nodes of a pipeline. ADK is imported only if one of these sections runs."""

import asyncio
import time
from functools import partial

from bench.report import interleaved, table, verdict


async def maps(_, size):
    """A wide map, over ADK's own `parallel_worker` on a bare `Runner`"""
    from bench import node_runs, shapes

    subjects = {
        "bare `Runner`": (node_runs.bare, shapes.workers),
        "`map_over`": (node_runs.ours, shapes.mapped),
        "`parallel_worker`, served": (node_runs.ours, shapes.workers),
    }

    async def measure(count, name):
        run, shape = subjects[name]
        return await run(shape(count))

    await interleaved(1, list(subjects), partial(measure, 2))
    few, many = [
        [min(each) for each in await interleaved(2, list(subjects), partial(measure, count))]
        for count in (size.items // 10, size.items)
    ]
    rows = [
        [
            name,
            small,
            large,
            large / small,
            f"{large / many[0]:.2f}",
            "1.25",
            verdict(large <= many[0] * 1.25),
        ]
        for name, small, large in zip(subjects, few, many, strict=True)
    ]
    rows[0][-2:] = "", ""
    header = [
        "",
        f"ms for {size.items // 10}",
        f"ms for {size.items}",
        "growth",
        "ratio",
        "target",
        "verdict",
    ]
    return table(
        header, rows, "CPU time, with four items at once. The bare `Runner` never copies its session."
    )


async def fan_out(_, size):
    """The event loop's longest turn, while all the items of a map start at once"""
    from bench import node_runs, shapes

    await node_runs.ours(shapes.workers(2))
    rows = []
    for count in (size.items // 10, size.items):
        bare = await _longest_turn(node_runs.bare(shapes.workers(count, None)))
        async with node_runs.served(shapes.workers(count, None)) as client:
            ours = await _longest_turn(node_runs.turn(client))
        rows.append([count, bare, ours, f"{ours / bare:.2f}"])
    return table(["items", "bare `Runner`, ms", "Footlights, ms", "ratio"], rows, "CPU time.")


async def _longest_turn(run):
    task, longest = asyncio.create_task(run), 0
    await asyncio.sleep(0)  # Its first step only prepares the measurement.
    while not task.done():
        began = time.thread_time()
        await asyncio.sleep(0)
        longest = max(longest, time.thread_time() - began)
    await task
    return longest * 1e3


async def nodes(_, size):
    """CPU for ten times as many nodes"""
    from bench import node_runs, shapes

    rows = []
    for shape in shapes.MANY:
        await node_runs.ours(shape(2))
        few, many = await _costs(shape(size.nodes // 10)), await _costs(shape(size.nodes))
        adk, run, *others = (large / small for small, large in zip(few, many, strict=True))
        allowed = many[0] + 12 * max(few[1] - few[0], 0)
        is_met = (run <= 12 or many[1] <= allowed) and max(others) <= 12
        rows.append([shape.__doc__, adk, run, *others, "12", verdict(is_met)])
    header = ["", "bare `Runner`", "a run", "replay and history", "load", "target", "verdict"]
    note = (
        f"The cost of {size.nodes} over that of {size.nodes // 10}. "
        "A run meets the target if all of it does, or if what it adds to the bare `Runner` does."
    )
    return table(header, rows, note)


async def _costs(root):
    """On a bare Runner, served, read again in each protocol, and loaded."""
    import footlights
    from bench import node_runs
    from footlights.adk.pipeline import unpack
    from footlights.topology.description import describe
    from footlights.topology.drawing import mermaid

    with node_runs.cpu() as load:
        mermaid(describe("main", "", unpack(footlights.Pipeline(root))[2]))
    async with node_runs.served(root) as client:
        run = await node_runs.turn(client)
        with node_runs.cpu() as reading:
            await node_runs.read_again(client)
    return await node_runs.bare(root), run, reading.ms, load.ms
