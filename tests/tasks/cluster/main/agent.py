"""Two steps. The message names a file, and the second step stops in mid-sentence until that file exists."""

from pathlib import Path

from google.adk.agents import LlmAgent
from google.adk.workflow import Workflow

from footlights.testing import Pause, ScriptedModel, user_text


def gate_of(request, step):
    """Notes beside the file that the step has run."""
    gate = Path(user_text(request))
    with gate.with_suffix(".steps").open("a") as steps:
        print(step, file=steps)
    return gate


def prepare(request):
    return str(gate_of(request, "prepare"))


def speak(request):
    return ["One two three ", Pause(gate_of(request, "speak").exists), "four."]


steps = [LlmAgent(name=step.__name__, model=ScriptedModel(step)) for step in (prepare, speak)]
root_agent = Workflow(name="main", edges=[("START", *steps)])
