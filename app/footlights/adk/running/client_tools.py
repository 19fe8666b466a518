"""Gives an agent what the client offered for this run: tools of its own, and notes on what the user sees."""

import re
from collections import Counter
from collections.abc import Mapping

from google.adk.models import LlmRequest
from google.genai import types

from footlights.adk.private import DeclaredTool
from footlights.events import ClientTool, Offered
from footlights.topology.places import Place
from footlights.topology.policies import faces_user

_Mode = types.FunctionCallingConfigMode
_NO_RESULT = "No result was given for this call."


def add_offer(
    request: LlmRequest,
    offer: Offered,
    place: Place,
    choice: str | None,
    granted: Mapping[str, ClientTool] | None,
) -> dict[str, str]:
    """Returns the client's name for each tool that was added, by the model's.

    `granted` is what the agent's `AGUIToolset` lets through, in a pipeline that has any.
    """
    if offer.notes:
        request.append_instructions(["The user's application provides this context:", *offer.notes])
    by_default = granted is not None or place.replaceable or faces_user(place.voice, place.voice.policy)
    offered = {tool.name: tool for tool in offer.tools} if granted is None else granted
    # A client must not be able to stand in for one of the agent's own tools.
    tools = {
        name: tool
        for name, tool in offered.items()
        if _may_have(place, tool.name, by_default) and name not in request.tools_dict
    }
    if not tools or choice == "none":
        return {}
    request.append_tools([declared(name, tool) for name, tool in tools.items()])
    if allowed := sorted(name for name, tool in tools.items() if choice in ("required", tool.name)):
        forced = types.FunctionCallingConfig(mode=_Mode.ANY, allowed_function_names=allowed)
        request.config.tool_config = types.ToolConfig(function_calling_config=forced)
    return {name: tool.name for name, tool in tools.items()}


def close_open_calls(request: LlmRequest) -> None:
    """Give a result to each call that never got one, as when the user wrote past a frontend tool.

    ADK drops other calls that have no result, but not long-running ones, and providers refuse the prompt.
    """
    contents = request.contents
    for nth in reversed(range(len(contents) - 1)):
        calls = [part.function_call for part in contents[nth].parts or [] if part.function_call]
        if not calls:
            continue
        end, given = nth + 1, Counter[tuple[str | None, str | None]]()
        while end < len(contents) and (results := _results(contents[end])):
            given.update((result.id, result.name) for result in results)
            end += 1
        closing = []
        for call in calls:
            given[call.id, call.name] -= 1
            if given[call.id, call.name] < 0:
                result = types.FunctionResponse(id=call.id, name=call.name, response={"error": _NO_RESULT})
                closing.append(types.Part(function_response=result))
        if closing and end > nth + 1:
            contents[end - 1].parts = [*(contents[end - 1].parts or []), *closing]
        elif closing:
            contents.insert(end, types.Content(role="user", parts=closing))


def _results(content: types.Content) -> list[types.FunctionResponse]:
    return [part.function_response for part in content.parts or [] if part.function_response]


def move_result_files(request: LlmRequest) -> None:
    """Put the files in a client's tool results after those results, where every model can read them.

    Inside a result, ADK's OpenAI client would drop them, and Gemini before version 3 refuses them.
    """
    if re.search(r"gemini-([3-9]|\d\d)", request.model or ""):
        return
    for content in request.contents:
        parts, files = list(content.parts or []), []
        for nth, part in enumerate(parts):
            if (result := part.function_response) and result.parts:
                tool = request.tools_dict.get(result.name or "")
                if tool is None or tool.is_long_running:
                    files += [types.Part(**each.model_dump(exclude_none=True)) for each in result.parts]
                    parts[nth] = types.Part(function_response=result.model_copy(update={"parts": None}))
        if files:
            content.parts = parts + files


def _may_have(place: Place, name: str, by_default: bool) -> bool:
    wanted = place.marks.client_tools
    if wanted is None:
        return by_default
    return wanted if isinstance(wanted, bool) else name in wanted


def declared(name: str, tool: ClientTool) -> DeclaredTool:
    # Gemini takes JSON Schema as it is, but for the keywords that describe the document.
    schema = {
        key: value for key, value in tool.parameters.items() if key not in ("$schema", "$id", "$comment")
    }
    declaration = types.FunctionDeclaration(
        name=name,
        description=tool.description,
        parameters_json_schema=schema if "$ref" in schema else {"type": "object", "properties": {}} | schema,
    )
    return DeclaredTool(declaration)
