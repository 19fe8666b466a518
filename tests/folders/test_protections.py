"""What protects a server or hides a key is read as it was meant, or else nothing is served."""

import os
import sys
from unittest.mock import patch
from uuid import uuid4

import pytest

from footlights import ConfigError, Gateway, Pipeline, Settings
from footlights.adk.services.from_flags import services_from
from footlights.cli.serve.launcher import _peek_at_settings
from footlights.cli.settings_check import checked_settings
from footlights.folders.loading import load_folder
from footlights.hooks import Hooks
from footlights.server.api_keys import ApiKeys
from footlights.text_files import read_text
from footlights.topology.config import Config
from tests.folders.test_loading import GOOD, write
from tests.support.agents import agent
from tests.support.turns import bearer

NAME = "FOOTLIGHTS_API_KEYS"
LINE = f"{NAME}=ada:hunter2"


@pytest.fixture(autouse=True)
def _own_environment():
    with patch.dict(os.environ):
        os.environ.pop("ADK_DISABLE_LOAD_DOTENV", None)
        yield


def start(folder):
    """What the command does before it listens."""
    pipelines = load_folder(folder)
    settings = checked_settings()
    Gateway(pipelines, settings=settings)
    return settings


def peek(folder):
    """What `--reload` and `--workers` do first."""
    return _peek_at_settings(folder, {})


def agents(tmp_path, files):
    """The second has no fault, and so could be served."""
    both = {f"{folder}/agent.py": GOOD["agent.py"] for folder in "ab"}
    return write(tmp_path / "agents", both | files)


READ = [
    f"A=1\n\ufeff{LINE}",
    f"A=1\ufeff{LINE}",
    f"# Keys\ufeff{LINE}\r\n\x1a",
    b"A=1\r\n" + f"{LINE}\r\n".encode("utf-16-le"),
    b"A=1" + f"{LINE}\r\n".encode("utf-16"),
    "A=1\r\n".encode("utf-16") + f"{LINE}\n".encode(),
    "A=1\r\n".encode("utf-16") + b"OTHER=2\n" + LINE.encode("utf-16-le"),
    f"set {LINE}",
    f'SET "{LINE}"',
    f'$env:{NAME} = "ada:hunter2";',
    f"$Env:{NAME}='ada:hunter2'",
    f"{NAME}: ada:hunter2",
    f"  - {LINE}",
    f"{NAME}=\u201cada:hunter2\u201d",
    LINE.lower(),
    f"\u00a0{NAME}\u00a0=\u00a0ada:hunter2\u00a0",
    f"\u200b{NAME}\u200b=ada:hunter2\u200b",
    f"KEY=hunter2\n{NAME}=ada:${{KEY}}",
    f"{NAME}=\n{LINE}",
    f"{NAME}=bob:old\n{LINE.lower()}",
    f"{LINE}\n{NAME}=${{{NAME}}},bob:two",
    f'{NAME}=["bob:a;b:c", "ada:hunter2"]',
    f'{NAME}={{"ada": "hunter2"}}',
    f"# {NAME}=bob:old\n#{NAME}=bob:old\nnot a setting\n{LINE} # {NAME}=x",
    f'NOTE="one\nset B=2\n"\n{LINE}',
]


@pytest.mark.parametrize("content", READ)
def test_the_keys_are_read(tmp_path, content):
    folder = agents(tmp_path, {"a/.env": content})
    for settings in (peek(folder), start(folder)):
        assert ApiKeys(settings.api_keys.get_secret_value()).user("hunter2") == "ada"


REFUSED = [
    f'{NAME}="ada:hunter2',
    f'OTHER="x\n{LINE}\nLAST="y"',
    f"OTHER='x\n{LINE}\nLAST=y'",
    f"OTHER=x{LINE}",
    f"OTHER=x_{LINE}",
    f'# OTHER="x"export {LINE}',
    f"# OTHER={LINE}",
    NAME,
    f"OTHER=x # a note{LINE}",
    f"# The end.{LINE}",
    f"{NAME}=\u201cada:hunter2",
    f"{NAME} ada:hunter2",
    f"{NAME}:ada:hunter2==",
    f"setx {NAME} ada:hunter2",
    "FOOTLIGHTS API KEYS=ada:hunter2",
    f"{NAME}=${{UNSET}}",
    f"{NAME}=ada:hunter2${{UNSET}}",
    f"{NAME}=ada:$ADA_KEY",
    f"{NAME}=ada:hunter2;bob:two",
    f"{NAME}=ada:hunter2 bob:two",
    f"{NAME}=",
    f'{NAME}=" "',
    f"{NAME}=\nada:hunter2",
    f"{LINE}\n{NAME}=",
    "FOOTLIGHTS_API_KEY=hunter2",
    "FOOTLIGHT_API_KEYS=ada:hunter2",
    "FOOTLIGHTS_APIKEYS=ada:hunter2",
    "FOOTLIGHTS_MAX_USER_TASK=2",
    "FOOTLIGHTS_JWT_SECRET=hunter2",
    'ADK_API_TOKEN="hunter2',
    f"# caf\xe9\n{LINE}".encode("cp1252"),
]


@pytest.mark.parametrize("begin", [start, peek])
@pytest.mark.parametrize("content", REFUSED)
def test_or_else_nothing_is_served(tmp_path, content, begin, caplog):
    content = (b"\n" if isinstance(content, bytes) else "\n") + content
    with pytest.raises(ConfigError, match=r"a.\.env[,:] line 2") as caught:
        begin(agents(tmp_path, {"a/.env": content}))
    assert "hunter2" not in f"{caught.value}{caplog.text}".lower()


@pytest.mark.parametrize("begin", [start, peek])
def test_the_served_folders_keys_count_though_each_agent_has_a_nearer_file(tmp_path, begin):
    os.environ[NAME] = ""  # As Compose passes on a variable that it lacks.
    assert begin(agents(tmp_path, {".env": LINE, "a/.env": "A=1", "b/.env": "B=1"})).has_authentication


def test_the_real_environment_wins_in_any_letter_case(tmp_path):
    os.environ[NAME.lower()] = "bob:real"
    assert (
        start(agents(tmp_path, {".env": f"{NAME}=${{UNSET}}\n{NAME.lower()}"})).api_keys.get_secret_value()
        == "bob:real"
    )


@pytest.mark.parametrize(
    ("files", "said"),
    [({"a/.env.txt": LINE}, "Name it .env"), ({"a/.env": LINE, "b/.env": f"{NAME}="}, "empties")],
)
def test_a_file_that_would_lose_the_keys_stops_the_start(tmp_path, files, said):
    with pytest.raises(ConfigError, match=said):
        start(agents(tmp_path, files))


@pytest.mark.parametrize(("name", "value"), [(NAME, ""), (f"\ufeff{NAME}", "a:b"), (NAME[:-1], "a:b")])
def test_a_gateway_refuses_to_be_open_by_mistake(name, value):
    os.environ[name] = value
    with pytest.raises(ConfigError, match=NAME):
        Gateway({"main": agent("a")})
    Gateway({"main": agent("a")}, hooks=Hooks(identify=lambda request: None))


def test_other_programs_variables_stop_nothing(serve):
    names = ("FOOTLIGHTS_API_KEY", "FOOTLIGHTS_API_PORT", "FOOTLIGHTS_PROXY_SERVICE_HOST", f"VITE_{NAME}")
    os.environ.update(dict.fromkeys(names, "1"))
    assert serve(agent("a")).say(headers=bearer("any")).messages


TYPED = ["{0}, {1}", "{0};{1};", "{0}\n{1}", '["{0}", "{1}"]', "['{0}', '{1}']", "[{0},{1}]", '"{0}, {1}"']
TYPED += ["\u200b{0}\u00a0,\u201c{1}\u201d"]


@pytest.mark.parametrize("form", [*TYPED, "{0} {1}"])
def test_a_list_is_read_as_it_was_typed(form):
    lists = {
        "cors_origins": ("https://a.test", "http://[::1]:3000"),
        "allowed_hosts": ("a.test", "*.b.test"),
        "trusted_proxies": ("10.0.0.0/8", "::1/128"),
        "file_prefixes": ("gs://a/", "gs://b/"),
    }
    os.environ.update({f"FOOTLIGHTS_{name.upper()}": form.format(*items) for name, items in lists.items()})
    settings = Settings.load()
    assert {name: tuple(map(str, getattr(settings, name))) for name in lists} == lists
    typed = form.format("a", "b")
    config = Config.parse(
        {"result": typed, "nodes": {"x": {"client_tools": [typed]}}, "state": {"private": typed}}
    )
    assert config.result == config.nodes["x"].client_tools == ("a", "b")
    assert config.state.listing("a") == config.state.listing("b") == "private"


def test_a_space_gives_nobody_more_than_was_written():
    assert Settings(operators="Ada King; bob").operators == ("Ada King", "bob")
    assert Settings(cors_origins=r"http://a, regex:http://b{1,3}").cors_origins[1] == "regex:http://b{1,3}"
    state = Config.parse({"state": {"public": "first name", "private": ["card no", "cle\u0301"]}}).state
    keys = ("first name", "name", "card no", "card", "cl\xe9")
    assert list(map(state.listing, keys)) == ["public", None, "private", None, "private"]


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"a/footlights.toml": "[state]\nprivate = 'a'\n[State]\npublic = 'b'"}, "given twice"),
        ({"a/footlights.toml": "[state]\nprivate = 'user:*'"}, "line 2.*patterns are not read"),
        ({"a/footlights.toml": "[state]\nprivate = \u201ca\u201d"}, "line 2.*curly quotes"),
        ({"a/footlights.toml": "[state]\nprivate\u00a0= 'a'"}, "line 2.*U.00A0"),
        (
            {"a/footlights.toml": "[state]\nprivate = 'cl\xe9'".encode("cp1252")},
            "line 2.*Windows-1252.*as UTF-8",
        ),
        ({"a/agent.py": "x = 'cl\xe9'".encode("cp1252")}, "line 1.*Windows-1252"),
        ({"a/agent.py": "", "a/root_agent.yaml": "name: a\nmodel\u00a0: b"}, "line 2.*U.00A0"),
        ({"a/footlights.toml.txt": "[state]"}, "Name it footlights.toml"),
        ({"a/Footlight.tml": "[state]"}, "Name it footlights.toml"),
        ({"a/Footlights.TOML": "polcy = 1"}, "'policy'"),
        ({"footlights.toml": "[state]"}, "Each pipeline has its own"),
        ({"a/flow.json": '{"nodes": [],\n}'}, "line [12].*comma"),
        ({"a/flow.json": "// Ours\n{}"}, "no comments"),
        ({"a/footlights.toml": "```toml\n```"}, "backticks"),
        ({"a/flow.json.txt": "{}"}, "Name it flow.json"),
        ({"a/Flow.json": '{"nodes": [{"eventMode": "hide", "eventMode": "show"}]}'}, "two values"),
        ({"a/flow.json": '{"nodes": [{"id": "a", "type": "agentAgentflow", "eventMode": "hid"}]}'}, "'hide'"),
    ],
)
def test_a_file_that_would_hide_less_than_it_says_fails_its_pipeline(tmp_path, files, said):
    with pytest.raises(ConfigError, match=said):
        raise load_folder(agents(tmp_path, files))["a"]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-8-sig"])
def test_text_of_any_script_is_not_taken_for_a_change_of_encoding(tmp_path, encoding):
    text = "name: a\n\u3042\u3044\u3046\u305d\u3067\u3059\n\u4e0a\u4e2d\u6587\u4e3d\n"
    text += "\u041f\u0440\u0438: \U0001f600\n"
    assert read_text(write(tmp_path, {"a": text.encode(encoding)}) / "a") == text


def test_services_yaml_is_read_like_any_other_file(tmp_path):
    scheme, kind = f"s{uuid4().hex}", f"{__name__}.Memory"
    text = f"# \xe9\nservices:\n  - {{scheme: {scheme}, type: memory, class: {kind}}}\n"
    uris = {"memory_service": f"{scheme}://x"}
    with patch("sys.path", list(sys.path)):
        folder = write(tmp_path, {"services.yaml": text.encode("utf-16")})
        assert services_from(uris, folder, folder)["memory_service"].uri == f"{scheme}://x"
        with pytest.raises(ConfigError, match=r"services\.yaml: line 1.*Windows-1252"):
            services_from(uris, write(tmp_path, {"services.yaml": text.encode("cp1252")}), folder)


@pytest.mark.parametrize(
    ("private", "warned"), [("Customer_ID", 1), ("custmer_id", 1), ("customer_id", 0), ("card", 0)]
)
def test_a_private_key_that_is_nearly_an_agents_gets_a_warning(private, warned):
    pipeline = Pipeline(agent("a", output_key="customer_id"), state={"private": private})
    assert sum("state.private lists" in warning for warning in pipeline.warnings) == warned


class Memory:
    def __init__(self, uri, **_):
        self.uri = uri
