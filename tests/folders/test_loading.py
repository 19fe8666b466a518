import codecs
import json
import os
import sys
from textwrap import dedent
from unittest.mock import patch
from uuid import uuid4

import pytest

from footlights import ConfigError, Pipeline
from footlights.folders.loading import load_folder

IMPORTS = (  # On one line, which keeps the line numbers below small.
    "import os; from google.adk.agents import Agent, SequentialAgent; "
    "from footlights.testing import ScriptedModel\n"
)
pytestmark = pytest.mark.filterwarnings("ignore:.*AgentConfig is deprecated")
YAML = "name: root\ninstruction: Grüß Gott.\nmodel_code:\n  name: {package}.models.model\n"
MODELS = IMPORTS + "model = ScriptedModel(lambda request: request.config.system_instruction.split('\\n')[0])"
SAVED = {
    "plain": str.encode,
    "bom-crlf": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
}


def says(expression, setup=""):
    """An agent.py whose agent answers with an expression, worked out when it is asked."""
    agent = f"root_agent = Agent(name='root', model=ScriptedModel(lambda _: {expression}))"
    return f"{IMPORTS}{dedent(setup)}\n{agent}\n"


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


@pytest.fixture(autouse=True)
def _own_environment():
    with patch.dict(os.environ):
        os.environ.pop("ADK_DISABLE_LOAD_DOTENV", None)
        yield


@pytest.fixture
def name():
    """A folder name that nothing in this process has used."""
    return f"agent_{uuid4().hex[:8]}"


@pytest.fixture
def answer(serve, tmp_path):
    """What a pipeline says. Given a path, the only pipeline there."""

    def ask(pipeline):
        if not isinstance(pipeline, Pipeline | ConfigError):
            (pipeline,) = load_folder(pipeline).values()
        assert isinstance(pipeline, Pipeline), pipeline
        return "|".join(serve(pipeline, database_url=f"sqlite:///{tmp_path}/{uuid4().hex}.db").say().messages)

    return ask


@pytest.mark.parametrize(
    "files",
    [
        {"agent.py": says("'Hello.'")},
        {"agent.py": says("'Hello.'"), "__init__.py": "from . import agent"},
        {"agent.py": says("'Hello.'").encode("utf-8-sig").replace(b"\n", b"\r\n")},
        {"__init__.py": says("'Hello.'")},
        {"__init__.py": "from .main import root_agent", "main.py": says("'Hello.'")},
        {"agent/__init__.py": says("'Hello.'")},
        {"agent.py": says("WORD", "from .sub.words import WORD"), "sub/words.py": "WORD = 'Hello.'"},
        {"agent.py": says("'Hello.'", "app = object()")},
        {
            "agent.py": says("'Hello.'")
            + "from footlights import checkpoint\nroot_agent >>= checkpoint('end')"
        },
    ],
)
def test_each_layout_loads(tmp_path, name, files, answer):
    assert answer(write(tmp_path / name, files)) == "Hello."


def test_app_comes_before_root_agent_and_keeps_its_plugins(tmp_path, name, answer):
    plugin = """
        from google.adk.apps import App
        from google.adk.plugins import BasePlugin
        seen = []
        class Watcher(BasePlugin):
            async def before_model_callback(self, **_):
                seen.append("The plugin ran.")
    """
    app = "app = App(name='shop', root_agent=root_agent, plugins=[Watcher('watcher')])"
    assert answer(write(tmp_path / name, {"agent.py": says("seen", plugin) + app})) == "The plugin ran."


@pytest.mark.parametrize("path", [".", "agent.py", "../{name}/", "sub/..", "~/{name}"])
def test_a_folder_keeps_its_name_however_it_is_given(tmp_path, name, path, monkeypatch):
    monkeypatch.chdir(write(tmp_path / name, {"agent.py": says("'Hi'"), "sub/agent.py": says("'Sub'")}))
    monkeypatch.setenv("HOME", str(tmp_path))
    assert {key: type(value) for key, value in load_folder(path.format(name=name)).items()} == {
        name: Pipeline
    }


def test_a_folder_of_folders_shares_siblings_and_skips_what_is_no_agent(tmp_path, name, answer):
    uses_shared = f"from {name}_shared import users\nusers.append(1)"
    files = {
        f"{name}_a/agent.py": says("f'{len(users)} users'", uses_shared),
        f"{name}_b/agent.py": says("__name__", uses_shared),
        f"{name}_shared/__init__.py": "users = []",
        f"{name}_docs/notes.md": "",
        ".hidden/agent.py": "raise SystemExit",
        "README.md": "",
    }
    found = load_folder(write(tmp_path / "agents", files))
    assert {key: answer(each) for key, each in found.items()} == {
        f"{name}_a": "2 users",
        f"{name}_b": f"{name}_b.agent",
    }


@pytest.mark.parametrize("init", [{}, {"__init__.py": "from . import agent"}], ids=["bare", "package"])
@pytest.mark.parametrize("taken", ["json", "app", "footlights", "test", "openai", "sys"])
def test_a_folder_may_be_named_like_a_module(tmp_path, taken, init, answer):
    setup = f"""
        import json
        import {taken}.words as absolute
        from {taken} import words
        from . import words as relative
        assert absolute is words is relative
        def late():
            from {taken}.later import WORD
            return json.dumps([words.WORD, WORD])
    """
    before = sys.modules.get(taken)
    files = {"agent.py": says("late()", setup), "words.py": "WORD = 1", "later.py": "WORD = 2"}
    assert answer(write(tmp_path / taken, files | init)) == "[1, 2]"
    assert before is None or sys.modules[taken] is before
    assert json.loads("[]") == []


@pytest.mark.parametrize("init", [{}, {"__init__.py": "from . import agent"}], ids=["bare", "package"])
@pytest.mark.parametrize("odd", ["my-agent", "My Agent (copy)", "agent.v2", "2024", "réservation"])
def test_a_folder_name_need_not_be_an_identifier(tmp_path, odd, init, answer):
    files = {"agent.py": says("WORD", "from .words import WORD"), "words.py": "WORD = 'Hello.'"}
    assert answer(load_folder(write(tmp_path / odd, files | init))[odd]) == "Hello."


@pytest.mark.parametrize("same_name", [True, False])
def test_folders_from_different_places_keep_their_own_code(tmp_path, name, same_name, answer):
    loaded = []
    for place in ("north", "south"):
        own = name if same_name else f"{name}_{place}"
        setup = f"""
            import {name}_shared
            def late():
                import {own}.first
                from . import second
                return " ".join([{name}_shared.PLACE, {own}.first.PLACE, second.PLACE])
        """
        modules = dict.fromkeys(
            [f"{name}_shared.py", f"{own}/first.py", f"{own}/second.py"], f"PLACE = {place!r}"
        )
        loaded += load_folder(
            write(tmp_path / place, modules | {f"{own}/agent.py": says("late()", setup)})
        ).values()
    assert list(map(answer, loaded)) == ["north north north", "south south south"]


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_yaml_refers_to_other_files_and_to_its_own_code(tmp_path, save, answer):
    files = {
        "root_agent.yaml": save(
            "name: steps\nagent_class: SequentialAgent\nsub_agents:\n  - config_path: a.yaml\n"
        ),
        "a.yaml": save(YAML.format(package="greeter")),
        "models.py": MODELS.replace("[0])", f"[0] + {tmp_path.name!r})"),
    }
    assert answer(write(tmp_path / "greeter", files)) == f"Grüß Gott.{tmp_path.name}"


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_env_is_applied_before_the_import_and_under_the_real_environment(tmp_path, name, save, answer):
    os.environ["REAL"] = "real"
    files = {
        ".env": save('FIRST=café\n# A note.\nexport SECOND = "${FIRST} au lait"\nREAL=file\n'),
        "agent.py": says("SEEN", "SEEN = '/'.join(os.environ[key] for key in ('FIRST', 'SECOND', 'REAL'))"),
    }
    assert answer(write(tmp_path / name, files)) == "café/café au lait/real"


def test_each_folder_imports_with_its_nearest_env_and_a_clash_is_logged(tmp_path, answer, caplog):
    agent = says("SEEN", "SEEN = os.environ['TOKEN']")
    files = {
        ".env": "TOKEN=upper",
        "a/agent.py": agent,
        "b/agent.py": agent,
        "b/.env": "\n\nsk 1\nTOKEN=lower",
    }
    assert list(map(answer, load_folder(write(tmp_path / "agents", files)).values())) == ["upper", "lower"]
    assert "give TOKEN different values" in caplog.text
    assert ".env, line 3: ignored" in caplog.text
    assert not any(secret in caplog.text for secret in ("upper", "lower", "sk 1"))


def test_env_can_be_turned_off_as_in_adk(tmp_path, name):
    os.environ["ADK_DISABLE_LOAD_DOTENV"] = "True"
    load_folder(write(tmp_path / name, {".env": "UNWANTED=1", "agent.py": says("'Hi'")}))
    assert "UNWANTED" not in os.environ


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_footlights_toml_is_applied(tmp_path, name, save, answer):
    steps = "[Agent(name=name, model=ScriptedModel(name)) for name in ('first', 'second')]"
    files = {
        "agent.py": f"{IMPORTS}root_agent = SequentialAgent(name='steps', sub_agents={steps})",
        "footlights.toml": save('[nodes]\nfirst = "show"\n'),
    }
    assert answer(write(tmp_path / name, files)) == "first|second"


GOOD = {"agent.py": says("'Hi'")}
ROOT = "name: root\nmodel: gemini-2.5-flash\ninstruction: Hi\n"
FAULTS = [
    ({"agent.py": "\ndef broken(:\n"}, "agent.py, line 2", "SyntaxError"),
    ({"agent.py": "from . import tools", "tools.py": "\n\n  x = 1"}, "tools.py, line 3", "IndentationError"),
    ({"agent.py": "x = 1".encode("utf-16")}, "agent.py", "UTF-8"),
    ({"agent.py": "import sys\nsys.exit('No key')"}, "agent.py, line 2", "sys.exit('No key')"),
    ({"agent.py": "import asyncio\nraise asyncio.CancelledError"}, "agent.py, line 2", "CancelledError"),
    ({"agent.py": "\nimport not_installed.x"}, "agent.py, line 2", "'not_installed'. Install"),
    ({"agent.py": "import my_tools", "my_tools.py": ""}, "agent.py, line 1", "from .my_tools import"),
    ({"agent.py": "from .tools import x", "tools.py": ""}, "agent.py, line 1", "'x' from 'bad.tools'"),
    ({"agent.py": "from .tols import x"}, "agent.py, line 1", "'bad.tols'"),
    ({"agent.py": "import os\nos.environ['UNSET']"}, "agent.py, line 2", "KeyError: 'UNSET'"),
    ({"agent.py": "", "__init__.py": "1 / 0"}, "__init__.py, line 1", "ZeroDivisionError"),
    ({"agent.py": IMPORTS + "root_agent = Agent(name='a b')"}, "agent.py, line 2", "valid"),
    ({"agent.py": IMPORTS + "helper = Agent(name='a')"}, "agent.py", "root_agent = helper"),
    ({"agent.py": "def root_agent(): ..."}, "agent.py", "is a function"),
    ({"root_agent.yaml": "name: root\nmodel: a: b\n"}, "root_agent.yaml, line 2", "bad YAML"),
    ({"root_agent.yaml": ""}, "root_agent.yaml", "empty"),
    ({"root_agent.yaml": ROOT + "tols: []\n"}, "root_agent.yaml, line 4", "tols"),
    (
        {"root_agent.yaml": ROOT + "tools:\n  - name: google_serch\n"},
        "root_agent.yaml, line 5",
        "google_serch",
    ),
    (
        {"root_agent.yaml": ROOT + "sub_agents:\n  - config_path: no.yaml\n"},
        "root_agent.yaml, line 5",
        "no.yaml",
    ),
    (
        {"root_agent.yaml": ROOT + "sub_agents:\n  - config_path: a.yaml\n", "a.yaml": "\n\tname: a"},
        "a.yaml, line 2",
        "bad YAML",
    ),
    ({"root_agent.yaml": YAML.format(package="bad"), "models.py": "\n1 / 0"}, "models.py, line 2", "Zero"),
    ({"root_agent.yaml": YAML.format(package="bad")}, "root_agent.yaml, line 4", "bad.models"),
    ({"root_agent.yaml": YAML.encode("cp1252")}, "root_agent.yaml", "line 2 is not valid UTF-8"),
    (GOOD | {".env": "A=1\nB=é".encode("cp1252")}, ".env", "line 2 is not valid UTF-8"),
    (GOOD | {"footlights.toml": "\npolicy = filtered"}, "footlights.toml", "line 2"),
    (
        GOOD | {"footlights.toml": "# polcy\npolcy = 'filtered'"},
        "footlights.toml, line 2",
        "Did you mean 'policy'?",
    ),
    (GOOD | {"footlights.toml": "root = 'a'"}, "footlights.toml", "unknown key 'root'"),
    (GOOD | {"footlights.toml": "[nodes]\nrot = 'show'"}, "footlights.toml, line 2", "'root'"),
    (GOOD | {"footlights.toml": "result = 'root'\nPolicy = 'root'"}, "footlights.toml, line 2", "not known"),
    (GOOD | {"footlights.toml": "[nodes]\n\nroot = 'silnt'"}, "footlights.toml, line 3", "'silent'?"),
    (GOOD | {"footlights.toml": "\non-disconnect = 3"}, "footlights.toml, line 2", "not known"),
    ({"agent.py": "from footlights import Route\nroot_agent = Route('a')"}, "", "has no branch"),
    ({"agent.py": "from footlights import Agent\nmine = Agent('a')"}, "agent.py", "root_agent = mine"),
]


@pytest.mark.parametrize(
    ("files", "place", "cause"), FAULTS, ids=[f"{fault[1]}: {fault[2]}" for fault in FAULTS]
)
def test_a_fault_gives_its_place_and_cause_and_spares_the_others(tmp_path, files, place, cause):
    write(tmp_path / "bad", files)
    write(tmp_path / "good", GOOD)
    found = load_folder(tmp_path)
    assert isinstance(found["good"], Pipeline)
    assert isinstance(found["bad"], ConfigError)
    assert str(found["bad"]).startswith(f"{tmp_path / 'bad' / place}")
    assert cause in str(found["bad"]).removeprefix(str(tmp_path))
    assert "_footlights_agents" not in str(found["bad"])


@pytest.mark.parametrize(
    ("path", "message"),
    [("nowhere", "There is no folder"), ("docs", "There is no agent"), ("docs/a.md", "is a file")],
)
def test_a_path_with_no_agent_is_refused(tmp_path, path, message):
    write(tmp_path, {"docs/a.md": ""})
    with pytest.raises(ConfigError, match=message):
        load_folder(tmp_path / path)
