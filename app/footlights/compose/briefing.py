"""Tells each model step what ADK's graph would not: the user's words, and the conversation so far."""

from functools import partial

from google.adk.agents import LlmAgent
from google.adk.agents.context import Context
from google.adk.events import Event
from google.adk.models import LlmRequest
from google.genai import types

from footlights.adk.shapes.tags import earlier_turns

_HANDOVER = "For context: the step before this one gave you this.\n"


def briefed(agent: LlmAgent) -> LlmAgent:
    """A copy that runs as one step of a graph."""
    if agent.mode == "task":
        return agent.clone()
    brief = partial(_brief, remembers=agent.include_contents != "none")
    callbacks = [brief, *agent.canonical_before_model_callbacks]
    return agent.clone(
        {"mode": "single_turn", "include_contents": "none", "before_model_callback": callbacks}
    )


def _brief(callback_context: Context, llm_request: LlmRequest, *, remembers: bool) -> None:
    ctx, contents = callback_context, llm_request.contents
    asked = question(ctx)
    if asked is None:
        return
    given = next((content for content in contents if ctx.user_content and content == ctx.user_content), None)
    own = [c for c in contents if c is not given and not (c.role == "user" and c.parts == asked.parts)]
    if given and _text(given) != _text(asked):
        own.insert(0, types.Content(role="user", parts=[types.Part(text=_HANDOVER + _text(given))]))
    past = _earlier(ctx) if remembers else []
    llm_request.contents = [*past, asked.model_copy(deep=True), *own]


def question(ctx: Context) -> types.Content | None:
    """The user's message that began this run."""
    own = (event for event in ctx.session.events if event.invocation_id == ctx.invocation_id)
    return next((event.content for event in own if _asks(event)), None)


def _earlier(ctx: Context) -> list[types.Content]:
    """New objects each time, since callbacks and models change a request in place."""
    if from_gateway := earlier_turns.get():
        return list(from_gateway())
    # On a bare runner, what the user saw of a turn is the workflow's output.
    turns: dict[str, dict[str, types.Content]] = {}
    root = ctx.node_path.partition("/")[0]
    for event in ctx.session.events:
        if event.invocation_id != ctx.invocation_id:
            turn = turns.setdefault(event.invocation_id, {})
            if event.content and _asks(event):
                turn.setdefault("user", event.content)
            elif root in (event.node_info.output_for or []):
                text = event.output if isinstance(event.output, str) else _text(event.content)
                turn |= {"model": types.Content(role="model", parts=[types.Part(text=text)])} if text else {}
    return [content.model_copy(deep=True) for turn in turns.values() for content in turn.values()]


def _asks(event: Event) -> bool:
    """Whether this is a message from the user, and not an answer to a pause or a node's input."""
    return (
        event.author == "user"
        and bool(event.content)
        and not (event.node_info.path or event.get_function_responses())
    )


def _text(content: types.Content | None) -> str:
    return "".join(part.text or "" for part in (content and content.parts) or [] if not part.thought)
