"""Steps, and the operators that combine them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeAlias

from google.adk.agents import BaseAgent, LlmAgent
from google.adk.apps import App
from google.adk.tools import AgentTool, BaseTool
from google.adk.workflow import BaseNode, Workflow, node

from footlights.adk.shapes.tags import tag_of, tagged
from footlights.adk.standalone.plugin import VisibilityPlugin
from footlights.compose import briefing, graphs
from footlights.errors import ConfigError
from footlights.events import Mode, Policy, Secret
from footlights.lists import split_words
from footlights.text import choose
from footlights.topology.nodes import Marks

StepLike: TypeAlias = "Step | BaseNode | BaseTool | Callable[..., Any]"


class Step(ABC):
    """A piece of a pipeline. Steps are immutable: each method gives a new one.

    `a >> b` is a sequence, `a | b` runs both at once, and `a // b` runs `b` if `a` fails.
    """

    _marks = Marks()
    _name: str | None = None

    def __setattr__(self, name: str, value: object) -> None:
        """An assignment would change nothing that is built, and what it meant to hide would be sent."""
        call = _call_for(type(self), name, value)
        # A user's subclass may keep attributes of its own.
        if name.startswith("_") or not (call or type(self).__module__.startswith("footlights.")):
            return super().__setattr__(name, value)
        advice = (
            f"Write `node = node.{call}`"
            if call
            else f"Pass it as the step is made: `Agent(..., {name}=...)`"
        )
        raise AttributeError(f"A step is immutable, so {name} cannot be assigned. {advice}.")

    def __rshift__(self, other: StepLike) -> "Step":
        return _Sequence.of(self, other)

    def __rrshift__(self, other: StepLike) -> "Step":
        return _Sequence.of(other, self)

    def __or__(self, other: StepLike) -> "Step":
        return _Parallel.of(self, other)

    def __ror__(self, other: StepLike) -> "Step":
        return _Parallel.of(other, self)

    def __floordiv__(self, other: StepLike) -> "Step":
        return _Fallback.of(self, other)

    def __rfloordiv__(self, other: StepLike) -> "Step":
        return _Fallback.of(other, self)

    def show(self) -> Self:
        """Let the user hear this step, wherever it stands."""
        return self._marked(Marks(mark="show"))

    def hide(self) -> Self:
        """Keep this step from the user. The speaker before it is heard instead."""
        return self._marked(Marks(mark="hide"))

    def event_mode(self, mode: Mode | str) -> Self:
        """Choose what this step sends: `full`, `transient_events`, `status_only` or `silent`."""
        return self._marked(Marks(mode=_choice("event_mode", mode, Mode)))

    def private(self, *what: Secret | str) -> Self:
        """Keep back its `thoughts`, `tool_args` or `tool_results` (`tools` is both), even if it is heard."""
        secrets = frozenset(_choice("private", word, Secret) for word in what or ("thoughts", "tools"))
        return self._marked(Marks(private=secrets))

    def client_tools(self, *names: str, offered: bool = True) -> Self:
        """Give this step the client's tools, or only those named, even if it is not heard."""
        listed = tuple(word for name in names for word in split_words(name)) if names else True
        return self._marked(Marks(client_tools=listed if offered else False))

    def filtered(self) -> Self:
        """Internal steps show only that they start and end. This is the default."""
        return self._with_policy("filtered")

    def thinking(self) -> Self:
        """Internal agents' text is sent as reasoning, which chat clients fold away."""
        return self._with_policy("thinking")

    def progressive(self) -> Self:
        """Internal steps send transient events, for a side panel."""
        return self._with_policy("progressive")

    def annotated(self) -> Self:
        """Every step is sent in full, marked with whether it is meant for the user."""
        return self._with_policy("annotated")

    def transparent(self) -> Self:
        """Every speaker that is not marked `hide` is heard."""
        return self._with_policy("transparent")

    def named(self, name: str) -> Self:
        """Choose the name that steps, graphs and `footlights.toml` know this step by."""
        if not name.isidentifier():
            raise ConfigError(f"{name!r} cannot name a step. Use letters, digits and underscores.")
        return self._with(_name=name)

    def build(self, name: str = "pipeline", description: str = "") -> Workflow:
        """An ordinary ADK `Workflow` that carries this step's marks."""
        if isinstance(self, _Sequence):
            root = self.named(self._name or name)._node()
        else:
            root = tagged(graphs.sequence(name, [self._node()]), marks=Marks(policy=self._marks.policy))
        assert isinstance(root, Workflow)
        root.description = description
        return root

    def to_app(self, name: str = "pipeline", description: str = "") -> App:
        """The built step as an ADK `App` whose events say whom they are for, on any runner."""
        root = self.build(name, description)
        return App(name=name, root_agent=root, plugins=[VisibilityPlugin(root)])

    @abstractmethod
    def _compile(self) -> BaseNode:
        """A new node, which the caller may change."""

    def _node(self) -> BaseNode:
        built = self._compile()
        built.name = self._name or built.name
        return tagged(built, marks=self._marks.over(tag_of(built).marks))

    def _with(self, **fields: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(fields)
        return twin

    def _marked(self, marks: Marks) -> Self:
        return self._with(_marks=marks.over(self._marks))

    def _with_policy(self, policy: Policy) -> Self:
        return self._with(_marks=replace(self._marks, policy=policy))


def step(thing: StepLike) -> Step:
    """An ADK agent, workflow, tool or plain function as a step, so that it has marks and operators."""
    if isinstance(thing, Step):
        return thing
    if isinstance(thing, BaseNode | BaseTool) or (callable(thing) and not isinstance(thing, type)):
        return _Plain(thing)
    raise ConfigError(f"A step must be an agent, an ADK node or a function, not {thing!r}.")


def node_for(thing: StepLike) -> BaseNode:
    """A node to put in a graph."""
    built = step(thing)._node()
    if isinstance(built, BaseAgent) and not isinstance(built, LlmAgent):
        return graphs.with_output(built)
    return built


class Agent(Step):
    """A model agent. It takes all that ADK's `LlmAgent` takes, and an `event_mode`."""

    def __init__(
        self, name: str, model: Any = "", *, event_mode: Mode | str | None = None, **options: Any
    ) -> None:
        if event_mode is not None:
            self._marks = Marks(mode=_choice("event_mode", event_mode, Mode))
        if "sub_agents" in options:
            options["sub_agents"] = [_member(child) for child in options["sub_agents"]]
        if "tools" in options:
            options["tools"] = [_tool(tool) if isinstance(tool, Step) else tool for tool in options["tools"]]
        self._agent = LlmAgent(name=name, model=model, **options)

    def instruct(self, instruction: str | Callable[..., Any]) -> Self:
        """Set the instruction. `{key}` is filled from state, and `{key?}` may be missing."""
        return self._with(_agent=self._agent.clone({"instruction": instruction}))

    def output_key(self, key: str) -> Self:
        """Save the reply in state under this key."""
        return self._with(_agent=self._agent.clone({"output_key": key}))

    def _compile(self) -> BaseNode:
        return briefing.briefed(self._agent)

    def _bare(self) -> LlmAgent:
        """For use inside another agent, where ADK decides what it reads."""
        return tagged(self._agent.clone({"name": self._name or self._agent.name}), marks=self._marks)


def _member(child: Agent | BaseAgent) -> BaseAgent:
    if isinstance(child, Agent):
        return child._bare()
    if isinstance(child, BaseAgent):
        return child.clone()  # ADK gives an agent only one parent.
    raise ConfigError("sub_agents takes agents only. To hand work to a pipeline, list it under tools.")


def _tool(tool: Step) -> object:
    return AgentTool(tool._bare()) if isinstance(tool, Agent) else graphs.as_tool(tool._node())


@dataclass(eq=False)
class _Plain(Step):
    """An ADK agent, node, tool or function, wrapped as a step."""

    _thing: BaseNode | BaseTool | Callable[..., Any]

    def _compile(self) -> BaseNode:
        if isinstance(self._thing, LlmAgent):
            return briefing.briefed(self._thing)
        if isinstance(self._thing, BaseAgent):
            return self._thing.clone()
        return self._thing.model_copy() if isinstance(self._thing, BaseNode) else node(self._thing)


@dataclass(eq=False)
class _Group(Step):
    """Steps that one operator has joined."""

    _steps: tuple[Step, ...]
    _word: ClassVar[str]
    _graph: ClassVar[Callable[[str, list[BaseNode]], BaseNode]]

    @classmethod
    def of(cls, *things: StepLike) -> Step:
        """`a >> b >> c` is one group of three, unless a part has a name or marks of its own."""
        steps: list[Step] = []
        for each in map(step, things):
            flat = type(each) is cls and each._marks == Marks() and each._name is None
            steps += each._steps if flat and isinstance(each, _Group) else [each]
        return cls(tuple(steps))

    def _compile(self) -> BaseNode:
        return type(self)._graph(self._word, [node_for(each) for each in self._steps])


class _Sequence(_Group):
    _word, _graph = "sequence", graphs.sequence


class _Parallel(_Group):
    _word, _graph = "parallel", graphs.parallel


class _Fallback(_Group):
    _word, _graph = "fallback", graphs.fallback


def _call_for(kind: type[Step], name: str, value: object) -> str | None:
    """The method call that does what an assignment was meant to."""
    if name in ("show", "visible", "visibility", "hide", "hidden"):
        is_on = bool(value) and value not in ("internal", "hide", "hidden", "zero_cost")
        return "show()" if is_on != name.startswith("hid") else "hide()"
    if name == "policy":
        return f"{value}()"
    method = {"eventMode": "event_mode", "name": "named", "instruction": "instruct"}.get(name, name)
    if not callable(getattr(kind, method, None)):
        return None
    return f"{method}()" if isinstance(value, bool) else f"{method}({value!r:.60})"


def _choice(method: str, word: str, choices: Any) -> Any:
    try:
        return choose(word, choices)
    except ValueError as error:
        raise ConfigError(f"{method}: {error}") from None
