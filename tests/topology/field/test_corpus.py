"""Skeletons of public pipelines, served by the installed command and read by the published AG-UI client."""

import json
import os
import re
import subprocess
import tomllib
from pathlib import Path

import pytest

from tests.protocols.clients.agui import Chat
from tests.protocols.clients.conftest import node  # noqa: F401 - a fixture.
from tests.support.servers import COMMAND, Process
from tests.support.wire import Client

from .corpus import CASES

ROOT = Path(__file__).parents[3]
MARKER = re.compile(r"#\w+\.\d+#")

CORRECTIONS = {
    "evidence_cause_options": '[nodes]\nevidence = "show"\ncause = "show"',
    "four_sections": '[nodes]\nrun = "show"',
    "assess_design_wrap": '[nodes]\ndesigner = "show"',
    "three_forms": '[nodes]\nfirst = "show"\nsecond = "show"',
    "guard_refuses": '[nodes]\nrefusal = "show"',
    "research_cite": '[nodes]\ncomposer.after_agent = "replace"',
    "build_polish_render_score": 'result = "polisher"',
    "team_cycle": '[nodes]\nreviewer = "show"',
    "pick_try_announce": 'result = "controller"',
}
"""The pipelines that are wrong with no settings, and the `footlights.toml` that makes each right."""


def folders(parent, names, settings):
    for name in names:
        (parent / name).mkdir(parents=True)
        code = f"from tests.topology.field.corpus import CASES\n\nroot_agent = CASES[{name!r}].build()\n"
        (parent / name / "agent.py").write_text(code)
        if text := settings.get(name.partition("__")[0]):
            (parent / name / "footlights.toml").write_text(text)
    return parent


def check(folder, *flags, env):
    done = subprocess.run([COMMAND, "check", folder, "--json", *flags], env=env, capture_output=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def faults(node, folder, env):  # noqa: F811
    """For each case, the markers that leaked or were lost."""
    found = {}
    with Process("serve", folder, cwd=folder.parent, env=env) as server:
        for name in sorted(child.name for child in folder.iterdir() if child.name in CASES):
            with Client(server.origin, name) as client:
                run = Chat(node, client).say("hello")
            assert not run.errors, name
            data = [each["value"] for each in run.frames if each.data.get("name") == "data-write"]
            read = MARKER.findall(json.dumps([run.texts, data, run.frames[-1].data]))
            lost = [marker for marker in CASES[name].show if marker not in read]
            found[name] = lost + [marker for marker in CASES[name].hush if marker in run.raw]
    return {name: markers for name, markers in found.items() if markers}


def pipelines(cases):
    return {name.partition("__")[0] for name in cases}


@pytest.fixture
def env():
    paths = filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    return os.environ | {"ADK_DISABLE_LOAD_DOTENV": "1", "PYTHONPATH": os.pathsep.join(paths)}


@pytest.mark.timeout(400)
def test_with_no_settings_most_are_right_and_the_rest_are_warned_of(node, tmp_path, env):  # noqa: F811
    folder = folders(tmp_path / "agents", CASES, {})
    wrong = faults(node, folder, env)
    guesses = {
        name: [each for each in found["warnings"] if each["code"] != "no_otherwise"]
        for name, found in check(folder, env=env).items()
    }

    def is_warned(name):
        speakers = [marker.strip("#").partition(".")[0] for marker in wrong[name]]
        return any(re.search(rf"\b{each}\b", w["message"]) for each in speakers for w in guesses[name])

    assert (len(pipelines(CASES)), pipelines(wrong)) == (57, set(CORRECTIONS))
    assert [name for name in wrong if not is_warned(name)] == ["evidence_cause_options"]
    assert len(pipelines(name for name in CASES if guesses[name]) - pipelines(wrong)) == 14


@pytest.mark.timeout(400)
def test_all_are_right_once_corrected_and_writing_the_other_guesses_changes_nothing(node, tmp_path, env):  # noqa: F811
    folder = folders(tmp_path / "agents", CASES, CORRECTIONS)
    check(folder, "--write", env=env)

    assert [w for found in check(folder, env=env).values() for w in found["warnings"] if w["guess"]] == []
    assert tomllib.loads((folder / "three_gates/footlights.toml").read_text())["nodes"].keys() == {
        "validate",
        "check",
    }
    assert faults(node, folder, env) == {}
