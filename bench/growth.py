"""Runs `bench.turns` in a process of its own, so that the client of the other sections never imports ADK."""

import asyncio
import sys

from bench.servers import ROOT


async def growth(servers, size):
    """What a turn's CPU grows by in a long conversation, in ms"""
    arguments = map(str, (*size.turn_lengths, size.turn_rounds))
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "bench.turns", *arguments, cwd=ROOT, stdout=pipe, stderr=pipe
    )
    try:
        report, errors = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
    if process.returncode:
        raise RuntimeError(errors.decode()[-3000:])
    return report.decode().strip()
