"""Short ways to write the pipelines that tests serve."""

from google.adk.agents import LlmAgent, LoopAgent, ParallelAgent, SequentialAgent
from google.adk.workflow import Workflow

from footlights.testing import ScriptedModel


def agent(name, *replies, delay=0, **options):
    """An agent on a scripted model. With no script it says "<name> speaks."."""
    return LlmAgent(name=name, model=ScriptedModel(*(replies or [f"{name} speaks."]), delay=delay), **options)


def sequence(*steps, name="sequence", **options):
    return SequentialAgent(name=name, sub_agents=list(steps), **options)


def parallel(*steps, name="parallel"):
    return ParallelAgent(name=name, sub_agents=list(steps))


def loop(*steps, name="loop", times=2):
    return LoopAgent(name=name, sub_agents=list(steps), max_iterations=times)


def chain(*steps, name="flow", also=()):
    """A workflow that runs the steps in order, with any further edges."""
    return Workflow(name=name, edges=[("START", *steps), *also])
