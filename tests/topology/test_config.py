import pytest

from footlights import ConfigError, Pipeline
from footlights.topology.config import Config, read_config
from tests.support.agents import agent, loop, sequence

TOML = (
    'Policy = "Filtered "\nresult = "writer"\non-disconnect = "CONTINUE"\n[nodes]\ncritic = "Status-Only"\n'
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "footlights.toml"
    path.write_bytes(TOML.replace("\n", line_end).encode(encoding))
    config = Config.parse(read_config(path))
    assert (config.policy, config.result, config.on_disconnect) == ("filtered", ("writer",), "continue")
    assert config.nodes["critic"].mode == "status_only"


@pytest.mark.parametrize(
    ("content", "named"), [(b"\npolicy = filtered", "line 2"), (b"\n\n# caf\xe9", "line 3")]
)
def test_a_broken_file_is_named_with_its_line(tmp_path, content, named):
    path = tmp_path / "footlights.toml"
    path.write_bytes(content)
    with pytest.raises(ConfigError, match=f"footlights.toml.*{named}"):
        read_config(path)


@pytest.mark.parametrize(
    ("config", "suggestion"),
    [
        ({"polcy": "filtered"}, "policy"),
        ({"policy": "filterd"}, "filtered"),
        ({"result": "writter"}, "writer"),
        ({"nodes": {"critc": "hide"}}, "critic"),
        ({"nodes": {"loop/critc": "hide"}}, "loop/critic"),
        ({"nodes": {"critic": "silnt"}}, "silent"),
        ({"state": {"publik": []}}, "public"),
    ],
)
def test_an_unknown_name_suggests_the_nearest(config, suggestion):
    with pytest.raises(ConfigError, match=f"Did you mean '{suggestion}'"):
        Pipeline(sequence(loop(agent("writer"), agent("critic"))), **config)
