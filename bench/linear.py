"""What ten times as much of one thing costs."""

from bench import loads
from bench.report import VERDICT, interleaved, table, verdict
from bench.servers import OURS

_KINDS = {
    "a client's state keys": (loads.state_keys, 10_000),
    "a client's rows of state": (loads.state_rows, 10_000),
    "patch operations": (loads.patch_operations, 1000),
    "messages": (loads.messages, 2000),
    "tool calls in a history": (loads.past_calls, 1000),
    "tools": (loads.tools, 250),
    "parts of a message": (loads.parts, 3000),
    "context items": (loads.context_items, 10_000),
    "calls to a client's tool": (loads.client_calls, 500),
    "an agent's state keys": (loads.from_agent("keys"), 10_000),
    "rows of a tool's result": (loads.from_agent("rows"), 10_000),
    "tool calls": (loads.from_agent("calls"), 500),
    "reports of progress": (loads.from_agent("reports"), 2000),
    "pieces of arguments": (loads.from_agent("arguments"), 1000),
    "parts of a reply": (loads.from_agent("parts"), 3000),
    "pieces of a reply": (loads.from_agent("pieces"), 3000),
    "thoughts between pieces": (loads.from_agent("thoughts"), 500),
}


async def _costs(server, steps):
    costs = {}
    for step in steps:
        before = server.cpu_ms()
        reply = await step.send(server)
        costs[step.name] = max(server.cpu_ms() - before, 1.0)  # Another process's clock moves in ticks.
        step.check(server, reply)
    return costs


async def _worst(server, steps, few, rounds):
    """The request that grew most, and its least cost in some rounds with few and with ten times as many."""
    samples = await interleaved(rounds, [few, few * 10], lambda count: _costs(server, steps(count)))
    costs = [(name, *(min(each[name] for each in some) for some in samples)) for name in samples[0][0]]
    return max(costs, key=lambda cost: cost[2] / cost[1])


async def linear(servers, size):
    """Ten times as much of one thing: server CPU, in ms"""
    server, rows = await servers.get(OURS), []
    await _costs(server, loads.from_agent("rows")(1))  # A first request would flatter the ratios.
    for kind, (steps, most) in _KINDS.items():
        few = max(2, int(most * size.bulk) // 10)
        worst, small, large = await _worst(server, steps, few, rounds=1)
        if large > 12 * small:
            worst, small, large = await _worst(server, steps, few, size.rounds)
        ratio = large / small
        judged = ["at most 12x", "", f"{ratio:.1f}x", verdict(ratio <= 12)]
        rows.append([f"{few * 10:,} {kind}", worst, small, large, *judged])
    note = (
        "Each is sent in several protocols, and read back. A row has the request that grew most. One garbage "
        f"collection can spoil a single round, so a miss is measured again, as the best of {size.rounds}."
    )
    return table(["of what", "request", "a tenth", "all", *VERDICT], rows, note)
