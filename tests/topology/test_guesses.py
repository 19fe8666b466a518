"""Each guess is a warning with a line that settles it, and `check --write` puts those lines in the file."""

import re
import tomllib

import pytest
from google.adk.tools import exit_loop
from google.genai import types

from footlights import Pipeline, Route, step
from footlights.adk.pipeline import unpack
from footlights.folders.guess_writer import write_guesses
from footlights.text_files import read_text
from footlights.topology.checks.mistakes import findings
from tests.support.agents import agent, chain, loop, sequence
from tests.topology.inference.examples import InTurn, form


def guesses(root, **config):
    return [each for each in findings(unpack(Pipeline(root, **config))[2]) if each.guess]


def footer(callback_context):
    return types.ModelContent("Bye.")


def mask(callback_context, llm_response):
    llm_response.content.parts[0].text = "***"


def reads_notes(callback_context):
    print(callback_context.state["notes"])


GUESSES = {
    "no key": (lambda: sequence(agent("a"), agent("b")), "hidden_deliverable"),
    "no key, in a graph": (lambda: chain(agent("a"), agent("b")), "hidden_deliverable"),
    "a key that nothing reads": (
        lambda: sequence(agent("a", output_key="x"), agent("b")),
        "hidden_deliverable",
    ),
    "a name that is not ASCII": (lambda: sequence(agent("é"), agent("b")), "hidden_deliverable"),
    "a namesake": (lambda: sequence(sequence(agent("a"), name="x"), agent("a")), "hidden_deliverable"),
    "a custom agent's child": (
        lambda: InTurn(name="c", sub_agents=[agent("a"), agent("b")]),
        "unknown_order",
    ),
    "a loop": (lambda: loop(agent("a"), agent("b")), "guessed_result"),
    "a footer": (lambda: agent("a", after_agent_callback=footer), "second_message"),
    "a guardrail": (lambda: agent("a", after_model_callback=mask), "not_streamed"),
}
SURE = {
    "a placeholder": lambda: sequence(agent("a", output_key="x"), agent("b", instruction="{x}")),
    "a callback": lambda: sequence(
        agent("a", output_key="notes"), agent("b", before_agent_callback=reads_notes)
    ),
    "a form": lambda: sequence(form("a"), agent("b")),
    "the language": lambda: step(agent("a")) >> agent("b"),
    "one speaker in a loop": lambda: loop(agent("a")),
    "a judge that can only exit": lambda: loop(agent("a"), agent("b", tools=[exit_loop])),
    "a callback that returns nothing": lambda: agent("a", after_agent_callback=reads_notes),
}


@pytest.mark.parametrize(("make", "code"), GUESSES.values(), ids=GUESSES)
def test_either_line_of_a_warning_settles_it(make, code):
    (found,) = guesses(make())
    lines = re.findall(r'(?:"[^" ]+"|[\w.]+) = (?:"\w+"|true|false)', found.message)

    assert (found.code, len(lines)) == (code, 1 if code == "guessed_result" else 2)
    assert str(found.guess) in lines
    for line in lines:
        assert (
            guesses(make(), **tomllib.loads(line if line.startswith("result") else f"[nodes]\n{line}")) == []
        )


@pytest.mark.parametrize("make", SURE.values(), ids=SURE)
def test_a_sure_decision_has_no_warning(make):
    assert Pipeline(make()).warnings == []


def test_the_reason_names_a_routes_branches():
    root = step(agent("sorter")) >> Route().eq("x", agent("a")).otherwise(agent("b"))
    assert unpack(Pipeline(root))[2].places["pipeline/sorter"].reason == "a or b speaks after it"


def everything():
    last = agent("last", after_agent_callback=footer, after_model_callback=mask)
    return InTurn(name="c", sub_agents=[sequence(agent("a"), agent("b")), loop(agent("x"), agent("y")), last])


FILES = {
    "empty": "",
    "comments": '# Mine.\npolicy = "filtered" # Why.\n\n[nodes] # Here.\n# Keep.\nlast = "show" # So.',
    "tables": '[nodes.a]\nlabel = "A" # Mine.\n\n[state]\npublic = []\n\n[nodes.last]\nlabel = "Z"\n',
    "dotted": 'nodes.a.label = "A" # Mine.\nnodes.last.label = "Z"\n',
    "inline": 'nodes = { a = { label = "A" } } # Mine.\n',
    "letter case": '[Nodes]\na = { label = "A" } # Mine.\n',
    "a result": 'result = "b" # Mine.\n',
    "results": 'result = [\n  "b", # Mine.\n]\n',
}


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_writing_settles_every_guess_and_keeps_what_is_there(tmp_path, text, encoding, end):
    file = tmp_path / "footlights.toml"
    file.write_bytes(text.replace("\n", end).encode(encoding))
    before = tomllib.loads(text)

    assert write_guesses(file, guesses(everything(), **before))

    written = file.read_bytes().decode(encoding)
    assert guesses(everything(), **tomllib.loads(written)) == []
    assert all(kept in written for kept in re.findall(r'#.*|label = "\w"|"show"|"b"', text))
    assert written == read_text(file).replace("\n", end if text else "\n")
