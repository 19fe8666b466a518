"""Gives an agent what the client offered for this run: tools of its own, and notes on what the user sees."""

from google.adk.models import LlmRequest
from google.genai import types

from footlights.adk.private import DeclaredTool
from footlights.events import ClientTool, Offered
from footlights.topology.places import Place
from footlights.topology.policies import faces_user

_Mode = types.FunctionCallingConfigMode


def add_offer(request: LlmRequest, offer: Offered, place: Place, choice: str | None) -> set[str]:
    """Returns the names of the tools that were added."""
    if offer.notes:
        request.append_instructions(["The user's application provides this context:", *offer.notes])
    # A client must not be able to stand in for one of the agent's own tools.
    tools = [
        tool for tool in offer.tools if _may_have(place, tool.name) and tool.name not in request.tools_dict
    ]
    names = {tool.name for tool in tools}
    if not tools or choice == "none":
        return set()
    request.append_tools([DeclaredTool(_declaration(tool)) for tool in tools])
    if choice == "required" or choice in names:
        allowed = sorted(names) if choice == "required" else [choice]
        forced = types.FunctionCallingConfig(mode=_Mode.ANY, allowed_function_names=allowed)
        request.config.tool_config = types.ToolConfig(function_calling_config=forced)
    return names


def _may_have(place: Place, name: str) -> bool:
    wanted = place.marks.client_tools
    if wanted is None:
        return place.replaceable or faces_user(place.voice, place.voice.policy)
    return wanted if isinstance(wanted, bool) else name in wanted


def _declaration(tool: ClientTool) -> types.FunctionDeclaration:
    # Gemini takes JSON Schema as it is, but for the keywords that describe the document.
    schema = {
        key: value for key, value in tool.parameters.items() if key not in ("$schema", "$id", "$comment")
    }
    return types.FunctionDeclaration(
        name=tool.name,
        description=tool.description,
        parameters_json_schema=schema if "$ref" in schema else {"type": "object", "properties": {}} | schema,
    )
