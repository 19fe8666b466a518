"""CPU per run against release 0.1.0, which runs from this repository's history in the same environment."""

import asyncio
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from bench.report import VERDICT, interleaved, table, verdict
from bench.servers import OURS, ROOT
from bench.speed import PIPELINES, cpu_per_run

COMMIT = "76ccd71"
TARGET = 0.8


def unpacked():
    """The release's source, in a folder that git ignores. `None` if there is no history to take it from."""
    folder = ROOT / ".footlights" / f"commit-{COMMIT}"
    if not folder.exists():
        try:
            archive = subprocess.run(
                ["git", "archive", COMMIT, "app"], cwd=ROOT, capture_output=True, check=True
            )
        except (OSError, subprocess.CalledProcessError):
            return None
        unfinished = Path(tempfile.mkdtemp(dir=folder.parent))
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=unfinished, check=True)
        unfinished.rename(folder)
    return folder


async def release(servers, size):
    """Server CPU per run against release 0.1.0, in ms"""
    checkout = unpacked()
    if checkout is None:
        return (
            f"**Not measured:** git cannot find commit {COMMIT} here. This section needs a clone with its "
            "history. In a shallow one, run `git fetch --unshallow`."
        )
    # Both are new, so that neither has the database or the heap that other sections have left.
    compared = await asyncio.gather(servers.get(f"{OURS} today"), servers.get(f"commit {COMMIT}", checkout))
    rows = []
    for pipeline, gap, rounds in (
        ("one", 0.005, size.rounds + 1),
        ("three", 0.005, size.rounds),
        ("one", 0.025, size.slow_rounds),
    ):
        measure = partial(cpu_per_run, size=size, pipeline=pipeline, gap=gap)
        now, then = map(median, await interleaved(rounds, compared, measure))
        judged = [f"at most {TARGET}x", "", f"{now / then:.2f}x", verdict(now <= TARGET * then)]
        rows.append([f"{PIPELINES[pipeline]}, {gap * 1e3:.0f} ms apart", rounds, now, then, *judged])
    servers.stop(*compared)
    note = f"{size.tokens} tokens from each agent, {size.runs} runs at once."
    return table(["measure", "rounds", *(server.name for server in compared), *VERDICT], rows, note)
