"""ADK's real MCP client, against a stand-in server."""

import json
import os
import sys

import pytest
from google.adk.tools.mcp_tool import McpToolset, StdioConnectionParams, StreamableHTTPConnectionParams
from mcp import StdioServerParameters

from footlights import Gateway, Settings
from footlights.testing import Call, tool_results, user_text
from tests.support import mcp_server
from tests.support.agents import agent, chain
from tests.support.plain_adk import assert_same
from tests.support.servers import free_port, running
from tests.support.wire import Client
from tests.tasks.conversations.support import YES, Thread, interrupts


@pytest.fixture(scope="module")
def url():
    with running(mcp_server.shop().streamable_http_app()) as origin:
        yield f"{origin}/mcp"


def toolset(url, **options):
    tools = ["price", "broken", "photo"]
    return McpToolset(connection_params=StreamableHTTPConnectionParams(url=url), tool_filter=tools, **options)


def script(request):
    """Calls the tool that the user names, and repeats its result."""
    if results := tool_results(request):
        return json.dumps(results, default=str)
    name = user_text(request)
    return Call(name, item="tea") if name == "price" else Call(name)


async def test_results_errors_and_images_reach_the_model_as_under_plain_adk(serve, database_url, url):
    def build(trace):
        return trace.agent("a", script, tools=[toolset(url)])

    trace = await assert_same(serve, database_url, build, ["price", "broken", "photo", "price"])
    assert '"tea": 3' in trace.streams[0].messages[0]


def test_an_error_result_is_a_failed_call(serve, url):
    client = serve(agent("a", script, tools=[toolset(url)]))
    calls = [client.say(name).of("tool-complete")[0] for name in ("price", "broken")]
    assert [call["success"] for call in calls] == [True, False]


def test_a_tool_can_need_approval(serve, url):
    thread = Thread(serve(agent("a", script, tools=[toolset(url, require_confirmation=True)])))
    [asked] = interrupts(thread.say("price"))
    assert '"tea": 3' in thread.resume((asked, YES)).messages[0]


def test_an_agent_goes_on_without_a_server_that_is_down(serve):
    client = serve(agent("a", "No tools.", tools=[toolset(f"http://127.0.0.1:{free_port()}/mcp")]))
    assert client.say().messages == ["No tools."]


def test_a_stdio_server_is_shared_by_turns_and_closed_with_the_gateway(database_url):
    command = StdioServerParameters(command=sys.executable, args=[mcp_server.__file__])
    tools = McpToolset(connection_params=StdioConnectionParams(server_params=command, timeout=60))
    root = chain(agent("a", script, tools=[tools]))

    def process_id(client):
        return json.loads(client.say("process_id").messages[0])["process_id"]["structuredContent"]["result"]

    gateway = Gateway({"main": root}, settings=Settings(database_url=database_url))
    with running(gateway) as origin, Client(origin) as client:
        first = process_id(client)
        assert process_id(client) == first
        assert "Connection closed" in client.say("crash").messages[0]
        second = process_id(client)
    assert second != first
    with pytest.raises(ProcessLookupError):
        os.kill(second, 0)
