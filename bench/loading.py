"""How loading and checking grow with a pipeline's size: `python bench/loading.py [SMALL LARGE]`.

`build` makes the ADK objects: for a plain pipeline that is all ADK's time, and for the language it includes
ours. `check` is all ours: reading the shape, inference, the warnings and the drawing.
"""

import gc
import json
import sys
import time
import warnings
from functools import reduce
from itertools import pairwise
from operator import or_, rshift

from google.adk.agents import LlmAgent, LoopAgent, ParallelAgent, SequentialAgent
from google.adk.workflow import Workflow

from footlights import Agent, Pipeline, loop_until
from footlights.adk.pipeline import unpack
from footlights.compose.flow import build_flow
from footlights.topology.description import describe
from footlights.topology.drawing import mermaid


def agents(count, kind=LlmAgent):
    options = ({"output_key": f"k{n}", "instruction": f"Improve {{k{n - 1}?}}."} for n in range(count))
    return [kind(name=f"a{n}", model="unused", **each) for n, each in enumerate(options)]


def pairs(count, kind=LlmAgent):
    made = agents(count, kind)
    return list(zip(made[::2], made[1::2], strict=True))


def adk_loops(count):
    loops = [LoopAgent(name=f"loop{n}", sub_agents=list(pair)) for n, pair in enumerate(pairs(count))]
    return SequentialAgent(name="root", sub_agents=loops)


def adk_cycles(count):
    made = pairs(count)
    edges = [("START", made[0][0]), *((a, b, {"again": a}) for a, b in made)]
    return Workflow(name="root", edges=edges + [(b, {"done": a}) for (_, b), (a, _) in pairwise(made)])


def flow_chain(count):
    names = {agent.name: agent for agent in agents(count)}
    nodes = [{"id": name, "type": "agentAgentflow", "data": {"inputs": {"agent": name}}} for name in names]
    edges = [{"source": source, "target": target} for source, target in pairwise(names)]
    return build_flow(json.dumps({"nodes": nodes, "edges": edges}), names)


SHAPES = {
    "ADK SequentialAgent": lambda n: SequentialAgent(name="root", sub_agents=agents(n)),
    "ADK ParallelAgent": lambda n: ParallelAgent(name="root", sub_agents=agents(n)),
    "ADK LoopAgents": adk_loops,
    "ADK graph, chain": lambda n: Workflow(name="root", edges=[("START", *agents(n))]),
    "ADK graph, fan-out": lambda n: Workflow(name="root", edges=[("START", tuple(agents(n)))]),
    "ADK graph, cycles": adk_cycles,
    "a >> b": lambda n: reduce(rshift, agents(n, Agent)).build(),
    "a | b": lambda n: reduce(or_, agents(n, Agent)).build(),
    "loop_until": lambda n: reduce(rshift, (loop_until(bool, a >> b) for a, b in pairs(n, Agent))).build(),
    "flow.json, chain": flow_chain,
}


def check(root):
    _, _, plan = unpack(Pipeline(root))
    return mermaid(describe("bench", "", plan))


def fastest(function, argument):
    """The best of five, in milliseconds of CPU, with the result."""
    times = []
    for _ in range(5):
        gc.collect()
        start = time.process_time()
        result = function(argument)
        times.append((time.process_time() - start) * 1000)
    return min(times), result


def measure(make, count):
    building, root = fastest(make, count)
    return building, fastest(check, root)[0]


def main(small=100, large=1000):
    warnings.simplefilter("ignore")
    sys.setrecursionlimit(max(1000, 2 * large))  # ADK recurses along a plain graph's chain.
    gc.freeze()
    print(f"| agents: {small} / {large} | build, ms | ratio | check, ms | ratio |\n|---|---|---|---|---|")
    for name, make in SHAPES.items():
        stages = zip(measure(make, small), measure(make, large), strict=True)
        cells = " | ".join(f"{few:.1f} / {many:.0f} | {many / few:.1f}" for few, many in stages)
        print(f"| {name.replace('|', chr(92) + '|')} | {cells} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
