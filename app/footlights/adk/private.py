"""Every use of a private name of ADK's, but for those in `scans.py`. `tests/adk/test_private.py` pins each.

None of them is read with a default, so a name that ADK drops raises an error. The self-test in
`server/self_test.py` looks for those that ADK keeps but no longer uses.
"""

import copy
import inspect
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator, MutableMapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TextIO, TypeAlias, cast
from unittest.mock import Mock, patch

from google.adk.agents import BaseAgent, InvocationContext, LlmAgent, config_agent_utils
from google.adk.agents.context import Context
from google.adk.events import Event
from google.adk.models import BaseLlm, LlmResponse
from google.adk.runners import Runner
from google.adk.sessions import Session
from google.adk.tools import AgentTool, BaseTool, FunctionTool
from google.adk.tools._node_tool import NodeTool
from google.adk.tools.agent_tool import _SingleTurnAgentTool, _TaskAgentTool
from google.adk.utils._callback_pipeline import _run_callbacks
from google.adk.utils.context_utils import find_context_parameter
from google.adk.workflow import BaseNode, FunctionNode, Node
from google.adk.workflow._parallel_worker import _ParallelWorker
from google.adk.workflow.utils._workflow_hitl_utils import confirmation_interrupt_id
from google.genai import types

from footlights.adk import versions
from footlights.errors import ConfigError

Responses: TypeAlias = AsyncGenerator[LlmResponse, None]
Body: TypeAlias = Callable[[InvocationContext], AsyncGenerator[Event, None]]
Launch: TypeAlias = Callable[[BaseNode], Awaitable[Context]]


class RunNode(Protocol):
    """The signature of a node's `run`."""

    def __call__(self, *, ctx: Context, node_input: Any) -> AsyncGenerator[Event, None]: ...


NODE_APPROVAL = confirmation_interrupt_id("")
"""How the id of a request begins when it is a node that asks for approval."""

loaded_session: ContextVar[Session | None] = ContextVar("loaded_session", default=None)


class PreloadedRunner(Runner):
    """Uses the session that its caller has just read, so that a long history is read once a turn."""

    async def _get_or_create_session(self, *, user_id: str, session_id: str, **options: Any) -> Session:
        session = loaded_session.get()
        if session and (session.app_name, session.user_id, session.id) == (
            self.app_name,
            user_id,
            session_id,
        ):
            return session
        return await super()._get_or_create_session(user_id=user_id, session_id=session_id, **options)

    def _find_agent_to_run(self, session: Session, root_agent: BaseAgent) -> BaseAgent:
        """ADK hands an answer straight to the agent that asked, so the steps after that one would not run."""
        found = above = asker = super()._find_agent_to_run(session, root_agent)
        while self.resumability_config and above.parent_agent:
            above = above.parent_agent
            found = found if isinstance(above, LlmAgent) else root_agent.find_agent(above.name) or found
        # Under a root that handed over, it runs as a node, and ADK would take the answer for its output.
        is_node = found is not asker and isinstance(root_agent, LlmAgent)
        return found.model_copy(update={"rerun_on_resume": True}) if is_node else found


class DeclaredTool(BaseTool):
    """A tool that has a declaration and no code here, so a call to it pauses the run."""

    def __init__(self, declaration: types.FunctionDeclaration) -> None:
        super().__init__(
            name=declaration.name or "", description=declaration.description or "", is_long_running=True
        )
        self._declaration = declaration

    def _get_declaration(self) -> types.FunctionDeclaration:
        return self._declaration

    async def run_async(self, *, args: dict[str, Any], tool_context: Context) -> None:
        return None


def invocation_of(ctx: Context) -> InvocationContext:
    """The context's own copy: a change to it reaches this agent or node and what it runs, nothing else."""
    return ctx._invocation_context


def intercept_children(
    ctx: Context, around: Callable[[BaseNode, str, Launch, Any], Awaitable[Context]]
) -> None:
    """Pass each node that this one context runs through `around(node, run_id, launch, node_input)`.

    No plugin hook marks the start or end of a node, and this is the one door that all of them take.
    """
    standalone = type(ctx)._run_node_standalone

    async def run(node: BaseNode, node_input: Any, **options: Any) -> Context:
        run_id = options.get("run_id") or "1"
        return await around(
            node, run_id, lambda child: standalone(ctx, child, node_input, **options), node_input
        )

    vars(ctx)["_run_node_standalone"] = run


def rerun_composites(ctx: Context) -> None:
    """ADK takes an answer for a paused composite's output, so the tool that asked would never run."""
    schedule = type(ctx)._run_node_internal

    async def run(node: Any, *args: Any, **options: Any) -> Any:
        if isinstance(node, BaseAgent) and not isinstance(node, LlmAgent) and not node.rerun_on_resume:
            node = node.model_copy(update={"rerun_on_resume": True})
        return await schedule(ctx, node, *args, **options)

    vars(ctx)["_run_node_internal"] = run


def with_run(node: BaseNode, run: RunNode) -> BaseNode:
    """A copy of a node whose `run` is replaced. The user's object is untouched."""
    twin = copy.copy(node)
    vars(twin)["run"] = run
    return twin


def body_of(agent: BaseAgent) -> Body:
    """The method that a custom agent overrides."""
    return agent._run_async_impl


def with_body(agent: BaseAgent, body: Body) -> BaseAgent:
    """A copy of an agent that runs `body` between its callbacks."""
    twin = copy.copy(agent)
    vars(twin)["_run_async_impl"] = body
    return twin


def gave_up_waiting(tool: object, result: object) -> bool:
    """Whether an `AgentTool`'s agent paused. ADK only says so in words, for the calling model to read."""
    is_text = isinstance(tool, AgentTool) and isinstance(result, str)
    return is_text and str(result).startswith("Error: agent ") and "AgentTool cannot resume" in str(result)


def with_responses(agent: LlmAgent, change: Callable[[Responses], Responses]) -> LlmAgent:
    """A copy of an agent whose model's responses pass through `change`. The model keeps its class."""
    twin = copy.copy(agent)

    async def resolve(ctx: Any) -> BaseLlm:
        model = await type(twin).canonical_model_async(twin, ctx)
        stand_in = copy.copy(model)
        vars(stand_in)["generate_content_async"] = lambda *a, **k: change(
            model.generate_content_async(*a, **k)
        )
        return stand_in

    vars(twin)["canonical_model_async"] = resolve
    return twin


async def in_place_of_adk(callbacks: list[Any], ctx: Context) -> object:
    """For a plugin: run callbacks as ADK would an agent's own, and give the answer that has it skip those."""
    try:
        return await _run_callbacks(callbacks, bool, callback_context=ctx) or _NoContent()
    except Exception as error:  # noqa: BLE001 - ADK would wrap it in a `RuntimeError` that blames the plugin.
        return _NoContent(error)


class _NoContent:
    """ADK tests a plugin's answer twice: to skip the agent's callbacks, and then to use it as content."""

    def __init__(self, error: Exception | None = None) -> None:
        self._error = error
        self._answers = iter([True])

    def __bool__(self) -> bool:
        if self._error is not None:
            raise self._error
        return next(self._answers, False)


def replace_state(ctx: Context, state: MutableMapping[str, Any]) -> None:
    """Make all that this node runs read another state. Events still go to the one session."""
    session = ctx.session.model_copy(update={"state": state})
    # ADK counts a session's unstored events there, and the list of events is shared.
    object.__setattr__(session, "__pydantic_private__", ctx.session.__pydantic_private__)
    invocation_of(ctx).session = session


def worker_body(node: BaseNode) -> BaseNode | None:
    """The node that a parallel worker runs for each item."""
    if isinstance(node, Node) and node.parallel_worker:
        if not isinstance(node._inner_node, _ParallelWorker):
            raise _changed("runs a parallel worker")
        return node._inner_node._node
    return node._node if isinstance(node, _ParallelWorker) else None


def function_parameters(node: BaseNode) -> list[str] | None:
    """What a function node is given: `ctx`, `node_input`, and state keys. `None` for any other node."""
    if not isinstance(node, FunctionNode):
        return None
    other = "node_input" if node.parameter_binding == "node_input" else None
    context = find_context_parameter(node._func) or "ctx"
    return ["ctx" if name == context else other or name for name in inspect.signature(node._func).parameters]


def function_behind(node: BaseNode) -> object:
    """The function that a function node runs. `None` for any other node."""
    return node._func if isinstance(node, FunctionNode) else None


@contextmanager
def yaml_hooks(open_text: Callable[..., TextIO], importer: object) -> Iterator[None]:
    """ADK follows a YAML file's references to other files and to code by itself, with no hook for either."""
    if "importlib" not in vars(config_agent_utils):
        raise _changed("imports the code that a YAML file names")
    opener = Mock(wraps=open_text)
    with patch.multiple(config_agent_utils, create=True, open=opener, importlib=importer):
        yield
    if not opener.called:
        raise _changed("reads a YAML file")


@contextmanager
def services_yaml_from(documents: dict[str, object]) -> Iterator[None]:
    """Have ADK's registry of services take these, by path, in place of reading the files."""
    from google.adk.cli import service_registry

    if "yaml_utils" not in vars(service_registry):
        raise _changed("reads services.yaml")
    with patch.object(service_registry, "yaml_utils", Mock(load_yaml_file=documents.__getitem__)):
        yield


def node_behind(tool: object) -> BaseNode | None:
    """The agent or node that a tool runs."""
    if isinstance(tool, AgentTool):
        return tool.agent
    return tool.node if isinstance(tool, NodeTool) else None


def has_own_session(tool: AgentTool) -> bool:
    """ADK makes tools of `single_turn` and `task` sub-agents too, and runs those in the caller's session."""
    return not isinstance(tool, _SingleTurnAgentTool | _TaskAgentTool)


def may_pause(tool: object) -> bool:
    """ADK's public way to ask whether a tool needs approval takes a call, and we have none yet."""
    if getattr(tool, "is_long_running", False):
        return True
    # MCP's classes are known by name, because importing them needs an optional package.
    if isinstance(tool, FunctionTool) or any(kind.__name__ == "McpTool" for kind in type(tool).__mro__):
        return bool(cast(Any, tool)._require_confirmation)
    return bool(getattr(tool, "require_confirmation", False))  # A toolset's is public.


def _changed(what: str) -> ConfigError:
    return ConfigError(
        f"google-adk {versions.running()} has changed how it {what}. Upgrade Footlights, or run: "
        f"pip install google-adk=={versions.TESTED[-1]}"
    )


def require(owner: type, *names: str) -> None:
    if missing := [name for name in names if not hasattr(owner, name)]:
        raise _changed(f"works: {owner.__name__} has no {missing[0]}")


# We override these, and nothing would call an override of a method that is gone.
require(Runner, "_get_or_create_session", "_find_agent_to_run", "_create_invocation_context")
require(BaseTool, "_get_declaration")
require(LlmAgent, "_run_async_impl", "canonical_model_async")
