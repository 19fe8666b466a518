"""Every use of a private name of ADK's. `tests/adk/test_private.py` pins each."""

import copy
from collections.abc import AsyncGenerator, Awaitable, Callable, MutableMapping
from contextlib import AbstractContextManager
from typing import Any, Protocol, TextIO, TypeAlias
from unittest.mock import patch

from google.adk.agents import InvocationContext, config_agent_utils
from google.adk.agents.context import Context
from google.adk.events import Event
from google.adk.tools import AgentTool
from google.adk.tools._node_tool import NodeTool
from google.adk.workflow import BaseNode, FunctionNode
from google.adk.workflow._parallel_worker import _ParallelWorker

Launch: TypeAlias = Callable[[BaseNode], Awaitable[Context]]


class RunNode(Protocol):
    def __call__(self, *, ctx: Context, node_input: Any) -> AsyncGenerator[Event, None]: ...


def invocation_of(ctx: Context) -> InvocationContext:
    """The context's own copy: a change to it reaches this agent or node and what it runs, nothing else."""
    return ctx._invocation_context


def intercept_children(ctx: Context, around: Callable[[BaseNode, str, Launch], Awaitable[Context]]) -> None:
    """Pass each node that this one context runs through `around(node, run_id, launch)`.

    No plugin hook marks the start or end of a node, and this is the one door that all of them take.
    """
    standalone = type(ctx)._run_node_standalone

    async def run(node: BaseNode, node_input: Any, **options: Any) -> Context:
        run_id = options.get("run_id") or "1"
        return await around(node, run_id, lambda child: standalone(ctx, child, node_input, **options))

    vars(ctx)["_run_node_standalone"] = run


def with_run(node: BaseNode, run: RunNode) -> BaseNode:
    """A copy of a node whose `run` is replaced. The user's object is untouched."""
    twin = copy.copy(node)
    vars(twin)["run"] = run
    return twin


def replace_state(ctx: Context, state: MutableMapping[str, Any]) -> None:
    """Make all that this node runs read another state. Events still go to the one session."""
    session = ctx.session.model_copy(update={"state": state})
    # ADK counts a session's unstored events there, and the list of events is shared.
    object.__setattr__(session, "__pydantic_private__", ctx.session.__pydantic_private__)
    invocation_of(ctx).session = session


def worker_body(node: BaseNode) -> BaseNode | None:
    """The node that a parallel worker runs for each item."""
    worker = getattr(node, "_inner_node", None) or node
    return worker._node if isinstance(worker, _ParallelWorker) else None


def function_parameters(node: BaseNode) -> list[str] | None:
    """What a function node is given: `ctx`, `node_input`, and state keys. `None` for any other node."""
    if not isinstance(node, FunctionNode):
        return None
    other = "node_input" if node.parameter_binding == "node_input" else None
    return ["ctx" if name == node._context_param_name else other or name for name in node._sig.parameters]


def yaml_hooks(open_text: Callable[..., TextIO], importer: object) -> AbstractContextManager[object]:
    """ADK follows a YAML file's references to other files and to code by itself, with no hook for either."""
    return patch.multiple(config_agent_utils, create=True, open=open_text, importlib=importer)


def node_behind(tool: object) -> BaseNode | None:
    """The agent or node that a tool runs."""
    if isinstance(tool, AgentTool):
        return tool.agent
    return tool.node if isinstance(tool, NodeTool) else None
