"""What a process does with a lost task that it cannot go on with."""

from footlights.tasks.housekeeping import recovery
from footlights.tasks.running.taking_up import lost


async def end_abandoned(store):
    async for writer, _ in recovery.lost_tasks(store, {"main"}):
        await recovery.end_latest(store, writer, "working", lost("There is no pipeline here."))
