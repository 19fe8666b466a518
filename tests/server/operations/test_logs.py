import io
import json
import logging

import pytest

from footlights import ConfigError, Settings, logs
from footlights.cli.log_format import JsonFormatter, TextFormatter
from footlights.testing import Call
from footlights.turns import Address
from tests.support.agents import agent
from tests.support.servers import eventually

FORGED = 'x\n2030-01-01 00:00:00 ERROR footlights: forged\r\x1b[2J\u2028"} {"level": "ERROR\ud800'
each_format = pytest.mark.parametrize("formatter", [JsonFormatter(), TextFormatter()], ids=["json", "text"])


@pytest.fixture
def lines(caplog):
    """What is logged at INFO and above, as JSON."""
    caplog.set_level(logging.INFO)
    handler = logging.StreamHandler(output := io.StringIO())
    handler.setFormatter(JsonFormatter())
    logging.getLogger().addHandler(handler)
    yield lambda: [json.loads(line) for line in output.getvalue().splitlines()]
    logging.getLogger().removeHandler(handler)


def record(message, *args, name="tool", error=None):
    return logging.LogRecord(
        name, logging.WARNING, "", 0, message, args, error and (type(error), error, None)
    )


def test_lines_inside_a_task_have_its_ids_and_none_of_its_text(serve, lines):
    def count(amount: int):
        logging.getLogger("tool").warning("Counting.")
        return "PRIVATE result"

    client = serve(agent("a", Call("count", amount=1234.5678), "PRIVATE reply", tools=[count]))
    stream = client.say("PRIVATE question", "c")
    assert stream.messages == ["PRIVATE reply"]
    [end] = eventually(lambda: [line for line in lines() if line["message"] == "Run ended."])
    [tool] = (line for line in lines() if line["logger"] == "tool")
    [adk] = (line for line in lines() if "Argument 'amount'" in line["message"])
    for line in (end, tool, adk):
        assert (line["pipeline"], line["context_id"], line["task_id"]) == ("main", "c", stream[0]["taskId"])
    assert (end["outcome"], end["seconds"] > 0) == ("completed", True)
    assert "PRIVATE" not in str(lines())
    assert "1234.5678" not in str(lines())


def test_a_failures_lines_share_its_error_id(serve, lines):
    error_id = serve(agent("a", RuntimeError("why"))).agui()[-1]["metadata"]["errorId"]
    cause, end = eventually(lambda: len(found := [x for x in lines() if error_id in str(x)]) == 2 and found)
    assert "RuntimeError: why" in cause["exception"]
    assert (end["outcome"], end["code"], end["task_id"]) == ("failed", "pipeline_error", cause["task_id"])


@each_format
def test_ids_and_texts_cannot_forge_a_line(formatter):
    with logs.about(Address(FORGED, "ada", FORGED), FORGED):
        first, *rest = formatter.format(record("%s", FORGED, error=ValueError(FORGED))).splitlines()
    assert all(line.isprintable() for line in (first, *rest))
    assert all(line.startswith("    ") for line in rest)
    if isinstance(formatter, JsonFormatter):
        assert (rest, json.loads(first)["level"], json.loads(first)["context_id"]) == ([], "WARNING", FORGED)


@each_format
@pytest.mark.parametrize(
    "text",
    [
        "postgresql://ada:hunter2@db/footlights",
        "postgresql://ada:a@hunter2@db",
        "redis://:hunter2@cache",
        "postgresql://db/footlights?sslmode=require&password=hunter2",
        "GET /stream?ticket=hunter2&view=filtered",
    ],
)
def test_credentials_in_urls_are_masked(formatter, text):
    line = formatter.format(record("Cannot use %s", text, error=OSError(text)))
    assert (line.count("***"), "hunter2" in line) == (2, False)


@each_format
def test_the_access_log_has_no_query(formatter):
    line = formatter.format(
        record('"GET %s HTTP/1.1" 200', "/stream?%74icket=hunter2", name="uvicorn.access")
    )
    assert "GET /stream HTTP/1.1" in line


def test_the_settings_take_any_case_and_name_what_is_wrong():
    settings = Settings.load(log_format=" JSON", log_level="Warning")
    assert (settings.log_format, settings.log_level) == ("json", "warning")
    with pytest.raises(ConfigError, match=r"FOOTLIGHTS_LOG_LEVEL: .*'debug'"):
        Settings.load(log_level="loud")
