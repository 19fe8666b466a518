"""Slips that a new user makes are named, with their fix."""

import pytest
from google.adk.agents import LlmAgent

from footlights import ConfigError, Settings
from footlights.folders.loading import load_folder
from footlights.settings import misspelt_variables

AGENT = "from google.adk.agents import LlmAgent\nroot_agent = LlmAgent(name='a')\n"


def load(folder, name, config):
    (folder / "agent.py").write_text(AGENT)
    (folder / name).write_text(config)
    return load_folder(folder)[folder.name]


def test_a_misspelt_variable(monkeypatch):
    for name in ("API_KEY", "TASK_SECOND", "SERVICE_HOST", "PORT_8000_TCP"):
        monkeypatch.setenv(f"FOOTLIGHTS_{name}", "1")
    meant = [warning.split()[-1] for warning in misspelt_variables()]
    assert meant == ["FOOTLIGHTS_API_KEYS?", "FOOTLIGHTS_TASK_SECONDS?"]
    monkeypatch.setenv("FOOTLIGHTS_API_KEYS", "ada:1")  # The other is then the chat's.
    assert len(list(misspelt_variables())) == 1


def test_an_origin_with_no_scheme():
    with pytest.raises(ConfigError, match=r"FOOTLIGHTS_CORS_ORIGINS.*'http://localhost:3000'"):
        Settings.load(cors_origins="localhost:3000")


@pytest.mark.parametrize("name", ["footlight.toml", "footlights.toml.txt"])
def test_an_empty_misnamed_config(tmp_path, caplog, name):
    load(tmp_path, name, "")
    assert f"{name} is not read" in caplog.text


@pytest.mark.parametrize(
    ("config", "fix"),
    [("[nodes]\na = show", "in quotes"), ('[nodes]\npolicy = "annotated"', "above [nodes]")],
)
def test_a_slip_in_a_config_whose_name_has_capitals(tmp_path, config, fix):
    assert fix in str(load(tmp_path, "Footlights.toml", config))


def test_a_misspelt_model(serve):
    failure = serve(LlmAgent(name="a", model="gemni-2.5-flash")).agui()[-1]
    assert (failure.kind, failure["code"]) == ("RUN_ERROR", "model_unknown")
