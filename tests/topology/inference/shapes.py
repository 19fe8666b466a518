"""A pipeline as plain data, which the generator makes and the builder and the oracle read."""

import re
from dataclasses import dataclass, fields

MARKER = re.compile(r"zq\d+_[a-z]+_\d+z")


def marker(node, kind, visit):
    """One word that tells who made it, what it is, and on which of the node's visits."""
    return f"zq{node.id}_{kind}_{visit}z"


def kind_of(word):
    return word.split("_")[1]


@dataclass(frozen=True, kw_only=True, repr=False)
class Shape:
    def __repr__(self):
        given = (f for f in fields(self) if getattr(self, f.name) != f.default)
        return f"{type(self).__name__}({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in given)})"


shape = dataclass(frozen=True, kw_only=True, repr=False)


@shape
class Node(Shape):
    """A place in the pipeline. Names repeat; ids repeat only where one step is used twice.

    `mark` is `show`, `hide` or a mode. Only the root and the language's steps can have a `policy`.
    """

    name: str
    id: int
    mark: str | None = None
    policy: str | None = None


MARKS = ("show", "hide")
MODES = ("full", "transient_events", "status_only", "silent")
POLICIES = ("filtered", "progressive", "annotated", "transparent")
SHOWN = {"show", "full"}
MUTED = {"hide", "status_only", "silent"}


@shape
class Agent(Node):
    """Thinks, may use a tool of its own and a helper, then answers or transfers.

    One that `fails` raises after its answer. One that is `ours` is the language's `Agent`.
    """

    works: bool = False
    output_key: bool = False
    helper: "Helper | None" = None
    transfer: Node | None = None
    fails: bool = False
    ours: bool = False


@shape
class Helper(Shape):
    """A node used as a tool: `agent_tool`, `skip_summarization`, `single_turn` or `node_tool`."""

    how: str
    node: Node


@shape
class Function(Node):
    """Writes state, runs its children, and returns `text`, `data`, `items` or `nothing`."""

    returns: str
    children: tuple = ()


ITEMS = 3


@shape
class Workers(Node):
    """An agent run once for each of the items that the function before it returns."""


@shape
class Group(Node):
    steps: tuple


class Sequence(Group):
    pass


class Parallel(Group):
    pass


class Loop(Group):
    pass


ROUNDS = 2


@shape
class Custom(Group):
    """Runs its children last to first, then may say something itself."""

    says: bool = False


class Flow(Group):
    """A `Workflow`. Its steps are nodes, or the three kinds of wiring below."""


@shape
class Route(Shape):
    """A function that picks one branch. A branch is a tuple of steps."""

    name: str
    branches: tuple
    taken: int


@shape
class Fan(Shape):
    """Branches that all run, and the join that waits for them."""

    name: str
    branches: tuple


@shape
class Cycle(Shape):
    """Steps, and a function after them that routes back to the first until the rounds are over."""

    name: str
    steps: tuple


class Phrase(Group):
    """A group written in the pipeline language."""


class Then(Phrase):
    """`a >> b`"""


class Both(Phrase):
    """`a | b`"""


class Fallback(Phrase):
    """`a // b`"""


@shape
class Choice(Phrase):
    """The language's `Route`."""

    taken: int


@shape
class Until(Phrase):
    """`loop_until` around one step. It ends by its predicate, or else at its cap."""

    capped: bool = False


@shape
class Each(Phrase):
    """`map_over` around one step."""

    concurrency: int = 1


@shape
class Aside(Node):
    """A `transform`, `tap` or `checkpoint`. A transform also writes what routes and maps read."""

    kind: str


def fails(of):
    """Whether a fallback's choice raises."""
    return fails(of.steps[-1]) if isinstance(of, Then) else isinstance(of, Agent) and of.fails


def parts(of):
    """The shapes directly inside one, in the order they are declared."""
    match of:
        case Agent():
            return [part for part in (of.helper, of.transfer) if part]
        case Helper():
            return [of.node]
        case Function():
            return list(of.children)
        case Group() | Cycle():
            return list(of.steps)
        case Route() | Fan():
            return [step for branch in of.branches for step in branch]
    return []


def walk(root):
    yield root
    for part in parts(root):
        yield from walk(part)
