"""Short ways to write the pipelines that tests serve."""

from fastapi.openapi.models import APIKey
from google.adk.agents import LlmAgent, LoopAgent, ParallelAgent, SequentialAgent
from google.adk.auth import AuthConfig, AuthCredential
from google.adk.workflow import Workflow, node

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


def asks_for_key():
    """A node that pauses for an API key, and then says how long the key is."""
    config = AuthConfig(
        auth_scheme=APIKey(**{"in": "header", "name": "X-Key"}),
        raw_auth_credential=AuthCredential(auth_type="apiKey", api_key="none yet"),
        credential_key="weather",
    )

    def fetch(ctx):
        return f"The key has {len(ctx.get_auth_response(config).api_key)} letters."

    return node(fetch, auth_config=config, rerun_on_resume=True)
