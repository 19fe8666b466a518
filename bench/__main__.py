"""Footlights against its peers, as Markdown: `make bench [ONLY=cpu,latency] [QUICK=1 | LONG=1]`.

The exit status is 1 if a section breaks or Footlights answers wrongly. A missed target does not change it.
"""

import argparse
import asyncio
import os
import platform
import re
import resource
import sys
import tempfile
import time
import traceback
from dataclasses import dataclass
from importlib.metadata import distributions
from pathlib import Path

from bench import growth, large, linear, nodes, scale, speed
from bench.release import release
from bench.servers import API_SERVER, BARE, CORES, ROOT, Servers
from bench.stored import stored

_SPEED = [speed.cpu, release, speed.levers, speed.latency, speed.capacity, speed.storage]
_SCALE = [scale.readers, growth.growth, scale.context, scale.memory, scale.idle]
_BULK = [linear.linear, large.gaps, large.refusal, stored]
_NODES = [nodes.maps, nodes.fan_out, nodes.nodes]
SECTIONS = {section.__name__: section for section in _SPEED + _SCALE + _BULK + _NODES}


@dataclass(frozen=True)
class Size:
    rounds: int = 3
    slow_rounds: int = 1  # For the rows that take long, such as those with tokens 25 ms apart.
    every_peer: bool = False  # Otherwise api_server and the bare Runner get one round, in some rows.
    tokens: int = 200
    runs: int = 16
    lone_runs: int = 34
    crowd: int = 64
    capacity_range: tuple[int, int] = (16, 400)
    capacity_steps: int = 4
    turns: int = 500
    turn_lengths: tuple[int, int] = (30, 300)
    turn_rounds: int = 7
    tasks: int = 4000
    items: int = 450
    nodes: int = 200
    stored_turns: int = 40
    idle_seconds: float = 3
    bulk: float = 1  # The share of each large request that is sent.
    section_seconds: float = 400


SIZES = {
    "default": Size(),
    "long": Size(
        rounds=5,
        turn_rounds=21,
        slow_rounds=3,
        every_peer=True,
        capacity_range=(8, 1000),
        capacity_steps=7,
        turns=1000,
        tasks=10_000,
        idle_seconds=20,
        section_seconds=1200,
    ),
    "quick": Size(
        rounds=2,
        tokens=8,
        runs=2,
        lone_runs=3,
        crowd=4,
        capacity_range=(2, 8),
        capacity_steps=1,
        turns=20,
        turn_lengths=(3, 12),
        turn_rounds=1,
        tasks=50,
        stored_turns=5,
        items=20,
        nodes=20,
        idle_seconds=0.3,
        bulk=0.01,
    ),
}


def _versions(environment):
    named = ("footlights", "ag_ui_adk", "ag-ui-adk", "google-adk", "uvicorn", "uvloop", "httptools")
    found = distributions(path=[str(path) for path in environment.glob("lib/*/site-packages")])
    return ", ".join(sorted(f"{each.name} {each.version}" for each in found if each.name in named))


def _describe(size, peers):
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"# Benchmark, {size} size{' (a smoke run: its numbers mean nothing)' * (size == 'quick')}\n\n"
        f"- {model[1] if model else platform.machine()}, {len(CORES)} cores, {memory:.0f} GB, "
        f"Linux, Python {platform.python_version()}. Load at the start: {os.getloadavg()[0]:.1f}.\n"
        f"- Servers are pinned to core {CORES[0]} and the client to core {CORES[-1]}. Scripted model.\n"
        f"- {API_SERVER} and the {BARE} get {'every' if SIZES[size].every_peer else 'one'} round.\n"
        f"- Ours: {_versions(Path(sys.prefix))}.\n- Peers: {_versions(peers)}."
    )


async def _run(section, servers, size):
    """Print a section, and say whether it can be trusted."""
    print(f"\n## {section.__doc__}\n", flush=True)
    began, sound = time.monotonic(), True
    try:
        print(await asyncio.wait_for(section(servers, size), size.section_seconds))
    except Exception:  # noqa: BLE001 - the other sections are still worth having.
        print(f"**This section broke.**\n\n```\n{traceback.format_exc()}```")
        sound = False
    for server in servers.started.values():
        if server.wrong:
            print(f"\n**{server.name} failed or answered wrongly {server.wrong} times.** Its log ends:\n")
            print(f"```\n{server.log.read_text()[-400:]}```")
            sound &= not server.ours
            server.wrong = 0
    print(f"\n`{section.__name__}` took {time.monotonic() - began:.0f} s.", flush=True)
    return sound


async def _run_all(names, servers, size):
    sections = [section for name, section in SECTIONS.items() if name in names]
    if "context" in names and {"memory", "idle"} & set(names):
        sections.insert(sections.index(scale.context), scale.prepare)
    return all([await _run(section, servers, size) for section in sections])


def main():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("--only", default="", help=f"any of {','.join(SECTIONS)}")
    parser.add_argument("--size", choices=SIZES, default="default")
    parser.add_argument("--peers", type=Path, default=ROOT / ".venv-peers", help="the peers' environment")
    options = parser.parse_args()
    names = options.only.lower().replace(",", " ").split() or list(SECTIONS)
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}. Choose from {', '.join(SECTIONS)}.")

    size = SIZES[options.size]
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    if "idle" in names and most_files < size.tasks + 100:
        parser.error(f"idle needs {size.tasks + 100} open files, and `ulimit -Hn` allows {most_files}.")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    os.sched_setaffinity(0, CORES[-1:])
    print(_describe(options.size, options.peers))
    # Not in /tmp, which is often memory: the databases should pay for a real disk.
    (ROOT / ".footlights").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="bench-", dir=ROOT / ".footlights") as folder:
        servers = Servers(Path(folder), options.peers.absolute())
        try:
            return 0 if asyncio.run(_run_all(names, servers, size)) else 1
        finally:
            servers.stop()


if __name__ == "__main__":
    sys.exit(main())
