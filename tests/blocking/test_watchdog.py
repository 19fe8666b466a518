"""The log names the code that blocks the event loop."""

import asyncio
import re
import time

from google.adk.apps import App
from google.adk.plugins import BasePlugin

from footlights.blocking.watchdog import Watchdog
from tests.support.agents import agent
from tests.support.servers import eventually


def fetch():
    time.sleep(1.2)


class Slow(BasePlugin):
    async def before_run_callback(self, *, invocation_context):
        fetch()


async def slow_callback(callback_context):
    time.sleep(1.2)  # noqa: ASYNC251


def test_each_culprit_is_reported_once(serve, caplog):
    def reports():
        return [each.getMessage() for each in caplog.records if each.name == "footlights.blocking"]

    client = serve(
        App(name="main", root_agent=agent("a", before_agent_callback=slow_callback), plugins=[Slow("slow")])
    )
    client.agui()
    client.agui()
    eventually(lambda: any("slow_callback" in each for each in reports()))
    pattern = rf"(\S+) blocked the event loop for (\S+) s, at {re.escape(__file__)}:(\d+)\."
    found = [match.groups() for each in reports() if (match := re.match(pattern, each))]
    assert [(name, int(line)) for name, _, line in found] == [
        ("Slow.before_run_callback", fetch.__code__.co_firstlineno + 1),
        ("slow_callback", slow_callback.__code__.co_firstlineno + 1),
    ]
    assert all(float(seconds) > 0.4 for _, seconds, _ in found)


async def test_it_says_how_long_the_loop_has_been_stuck():
    watchdog = Watchdog()
    try:
        eventually(lambda: watchdog.stuck_seconds >= 0.3)  # It holds the loop.
        async with asyncio.timeout(20):
            while watchdog.stuck_seconds >= 0.3:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
    finally:
        watchdog.close()
