"""What happens on a version of ADK that we have not tested, and that may have changed."""

import logging
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from uuid import uuid4

import httpx
import pytest
from fastapi import FastAPI
from google.adk.agents.context import Context
from google.adk.events import Event
from google.adk.plugins.plugin_manager import PluginManager
from google.adk.tools import FunctionTool

from footlights import Gateway, Pipeline, Settings
from footlights.adk import versions
from footlights.errors import ConfigError
from footlights.testing import Call
from tests.support.agents import agent, chain, sequence
from tests.support.servers import COMMAND

ROOT = Path(__file__).parents[2]


@pytest.fixture
def untested(monkeypatch):
    number = f"2.99.0+{uuid4().hex}"
    monkeypatch.setattr("google.adk.version.__version__", number)
    return number


@pytest.fixture
def bypassed(monkeypatch):
    """ADK keeps the method, but no longer calls the one that we put on a context."""
    own = Context._run_node_standalone

    class Bypass:
        def __get__(self, ctx, owner):
            return own.__get__(ctx, owner)

        def __set__(self, ctx, value):
            raise AttributeError

    monkeypatch.setattr(Context, "_run_node_standalone", Bypass())


@pytest.fixture
def gateway(database_url):
    return Gateway({"main": agent("a")}, settings=Settings(database_url=database_url))


def test_the_tested_versions_are_those_that_ci_installs():
    [oldest] = re.findall(r"^OLDEST_ADK := (\S+)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    [pinned] = re.findall(r"^google-adk==(\S+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    assert (oldest, pinned) == versions.TESTED
    assert f'"google-adk>={oldest.removesuffix(".0")},<3"' in (ROOT / "pyproject.toml").read_text()


def test_a_subprocess_imports_the_same_adk(tmp_path):
    """The oldest version is only put first on the path, in front of the installed one."""
    code = "import importlib.util as u; print(u.find_spec('google.adk').origin)"
    found = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert found.strip() == sys.modules["google.adk"].__file__
    assert versions.running() == version("google-adk")


async def test_a_version_that_works_is_tested_once_and_served(
    untested, gateway, caplog, monkeypatch, tmp_path
):
    monkeypatch.setenv("FOOTLIGHTS_DATABASE_URL", f"sqlite:///{tmp_path}/real.db")
    monkeypatch.setenv("FOOTLIGHTS_TASK_SECONDS", "0.000001")
    caplog.set_level(logging.INFO, "footlights")
    for _ in range(2):
        async with gateway.lifespan():
            assert caplog.text.count(f"google-adk {untested}, but its self-test passed") == 1
    assert not [each for each in caplog.records if each.levelno >= logging.WARNING]
    assert not (tmp_path / "real.db").exists()


async def test_a_mounted_gateway_refuses_a_version_that_fails(untested, bypassed, gateway):
    with pytest.raises(ConfigError, match=r"a hidden namesake.*a closing function.*pip install") as refusal:
        async with gateway.lifespan():
            pass
    assert untested in str(refusal.value)

    app = FastAPI()  # This one forgets the lifespan.
    app.mount("/ai", gateway)
    transport = httpx.ASGITransport(app, raise_app_exceptions=False)
    async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
        body = {"message": {"role": "user", "content": "Hi"}}
        assert (await client.post("/ai/pipelines/main/tasks", json=body)).status_code == 500


async def test_a_version_that_skips_an_approval_is_refused(untested, gateway, monkeypatch):
    async def never(*_, **__):
        return False

    monkeypatch.setattr(FunctionTool, "check_require_confirmation", never)
    with pytest.raises(ConfigError, match="With an approval, the pipeline did not wait"):
        async with gateway.lifespan():
            pass


def test_serve_refuses_a_version_that_fails(tmp_path):
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop/agent.py").write_text(
        "from google.adk import Agent, Context, version\n"
        "version.__version__ = '2.99.0'\n"
        "Context._run_node_standalone = None\n"
        "root_agent = Agent(name='shop')\n"
    )
    command = [COMMAND, "serve", "shop", "--port", "0"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert done.returncode != 0
    assert "will not serve on google-adk 2.99.0" in " ".join(done.stderr.split())


def namesakes():
    return chain(chain(agent("writer", "Secret."), name="drafting"), agent("writer", "Hello."))


def shown_namesake():
    return Pipeline(namesakes(), nodes={"flow/writer": "show"}, policy="progressive")


def namesake_in_a_group():
    return chain(sequence(agent("writer", "Secret."), name="drafting"), agent("writer", "Hello."))


def namesake_after_a_transfer():
    hands_over = Call("transfer_to_agent", agent_name="writer")
    return chain(
        agent("desk", hands_over, sub_agents=[agent("writer", "Secret.")]), agent("writer", "Hello.")
    )


def hidden_function():
    def note():
        yield Event(message="Secret.", state={"draft": "Secret."})

    return Pipeline(chain(note, agent("writer", "Hello.")), nodes={"note": "hide"})


@pytest.mark.parametrize(
    "make", [namesakes, shown_namesake, namesake_in_a_group, namesake_after_a_transfer, hidden_function]
)
def test_what_we_did_not_see_start_is_hidden_and_logged(make, bypassed, serve, caplog):
    client = serve(make())
    for stream in client.say(), client.agui():
        assert "Secret" not in stream.raw
        assert stream.kinds[-1] in ("task-complete", "RUN_FINISHED")
    assert "did not see 'flow@1/writer@1' start" in caplog.text


def test_an_agent_that_begins_with_no_callback_is_hidden_and_logged(serve, monkeypatch, caplog):
    async def nothing(*_, **__):
        return None

    for name in "before_agent", "after_agent", "before_model":
        monkeypatch.setattr(PluginManager, f"run_{name}_callback", nothing)
    assert "Secret" not in serve(sequence(agent("drafter", "Secret."), agent("writer"))).say().raw
    assert "did not see" in caplog.text
