"""Whether the author's code may change a reply. Code that does not plainly only watch is taken to."""

import ast
from collections.abc import Callable, Sequence

from google.adk.agents import LlmAgent
from google.adk.planners import BuiltInPlanner
from google.adk.plugins import BasePlugin
from google.adk.workflow import BaseNode

from footlights import source

_INTO_THE_REPLY = {"content", "parts", "function_call", "args", "message"}
_READING_METHODS = {"model_dump", "model_dump_json", "to_json_dict", "get", "keys", "is_final_response"}
_READING_FUNCTIONS = {
    *("print", "len", "str", "repr", "bool", "type", "isinstance", "hasattr", "format", "dumps"),
    *("debug", "info", "warning", "error", "exception", "log"),
}
_WATCHING_PLUGINS = {"LoggingPlugin", "DebugLoggingPlugin", "BigQueryAgentAnalyticsPlugin"}


def rewriter_of(node: BaseNode) -> str | None:
    """What may make an agent's reply differ from the pieces that its model streams."""
    if not isinstance(node, LlmAgent):
        return None
    if not all(map(_only_watches, node.canonical_after_model_callbacks)):
        return "its after_model_callback"
    if node.planner and not isinstance(node.planner, BuiltInPlanner):
        return "its planner"
    return "its code executor" if node.code_executor else None


def rewriter_among(plugins: Sequence[BasePlugin], hook: Callable[..., object] | None = None) -> str | None:
    """What may change the reply of any agent. `hook` is the `adk_event` hook."""
    if found := _first(plugins, "after_model_callback", "llm_response") or event_rewriter(plugins):
        return found
    return "the adk_event hook" if hook_rewrites(hook) else None


def event_rewriter(plugins: Sequence[BasePlugin]) -> str | None:
    """The plugin that may change the text of any node's event."""
    return _first(plugins, "on_event_callback", "event")


def hook_rewrites(hook: Callable[..., object] | None) -> bool:
    """The hook drops an event by returning `None`, so one that only watches ends in its one `return`."""
    if hook is None or (syntax := _syntax(hook)) is None or not _only_watches(hook, "event"):
        return hook is not None
    if isinstance(syntax.definition, ast.Lambda):
        return not syntax.returned()
    returns = [node for node in syntax.parents if isinstance(node, ast.Return)]
    return len(returns) != len(syntax.returned()) or syntax.definition.body[-1] not in returns


def _first(plugins: Sequence[BasePlugin], method: str, parameter: str) -> str | None:
    for plugin in plugins:
        kind, callback = type(plugin), getattr(plugin, method)
        is_adks_logger = kind.__module__.startswith("google.adk.") and kind.__name__ in _WATCHING_PLUGINS
        is_ours = kind.__module__.startswith("footlights.adk.")
        inherited = source.function_of(callback) is getattr(BasePlugin, method)
        if not (is_adks_logger or is_ours or inherited or _only_watches(callback, parameter)):
            return f"the plugin {plugin.name}"
    return None


def speaks_afterwards(node: BaseNode) -> bool:
    """Whether an `after_agent_callback` of the node's may return content."""
    callbacks = getattr(node, "canonical_after_agent_callbacks", [])
    return any(syntax is None or syntax.returned() for syntax in map(_syntax, callbacks))


def _syntax(callback: object) -> source.Syntax | None:
    function = source.function_of(callback)
    return source.syntax_of(function) if function else None


def _only_watches(callback: object, parameter: str = "llm_response") -> bool:
    syntax = _syntax(callback)
    if syntax is None:
        return False
    given = syntax.definition.args
    names = [each.arg for each in (*given.args, *given.kwonlyargs)]
    # ADK passes the response by name. Without that name, it is somewhere in `*args` or `**kwargs`.
    holders = [parameter] if parameter in names else [*names[-1:]]
    holders += [rest.arg for rest in (given.vararg, given.kwarg) if rest and syntax.loads(rest.arg)]
    if len(holders) > 1:
        return False
    returns_it = all(isinstance(each, ast.Name) and each.id in holders for each in syntax.returned())
    rebound = any(
        isinstance(node, ast.Name) and node.id in holders and not isinstance(node.ctx, ast.Load)
        for node in syntax.parents
    )
    return returns_it and not rebound and all(_Reply(syntax).is_left_alone(name) for name in holders)


class _Reply:
    """Follows the response, its content and its parts through a callback."""

    def __init__(self, syntax: source.Syntax) -> None:
        self._syntax = syntax
        self._seen: set[str] = set()

    def is_left_alone(self, variable: str) -> bool:
        if variable in self._seen:
            return True
        self._seen.add(variable)
        return all(map(self._is_only_read, self._syntax.loads(variable)))

    def _is_only_read(self, value: ast.AST) -> bool:
        match parent := self._syntax.parents[value]:
            case ast.Attribute(ctx=ast.Load(), attr=name):
                above = self._syntax.parents[parent]
                if isinstance(above, ast.Call) and above.func is parent:
                    return name in _READING_METHODS
                return name not in _INTO_THE_REPLY or self._is_only_read(parent)
            case ast.Subscript(ctx=ast.Load()) | ast.BoolOp() | ast.IfExp():
                return getattr(parent, "test", None) is value or self._is_only_read(parent)
            case (
                ast.Assign(targets=[ast.Name(id=name)])
                | ast.For(target=ast.Name(id=name))
                | ast.comprehension(target=ast.Name(id=name))
            ):
                return self.is_left_alone(name)
            case ast.Call(func=ast.Name(id="getattr"), args=[_, ast.Constant(value=attribute), *_]):
                return attribute not in _INTO_THE_REPLY or self._is_only_read(parent)
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)):
                return name in _READING_FUNCTIONS
        tests = ast.If | ast.While | ast.Assert | ast.Compare | ast.UnaryOp | ast.FormattedValue
        return isinstance(parent, tests | ast.Return) or parent is self._syntax.definition
