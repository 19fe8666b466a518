"""Random pipelines, limited to those that ADK accepts."""

import copy
import itertools
import random
from dataclasses import dataclass, field, replace

from .shapes import (
    MARKS,
    MODES,
    MUTED,
    POLICIES,
    Agent,
    Aside,
    Both,
    Choice,
    Custom,
    Cycle,
    Each,
    Fallback,
    Fan,
    Flow,
    Function,
    Helper,
    Loop,
    Parallel,
    Route,
    Sequence,
    Then,
    Until,
    Workers,
    walk,
)

COMMON_NAMES = ["ann", "bob", "cy"]


def generate(seed):
    dice = Generator(seed)
    place = Place(depth=dice.choice([1, 2, 2, 3, 3]), marks=MARKS + MODES if dice.has_modes else MARKS)
    if dice.chance(0.55):
        root = dice.pipeline(replace(place, depth=min(place.depth, 2)))
    else:
        root = dice.flow(place) if dice.chance(0.6) else dice.root_agent(place)
    root = dice.with_policy(root, 0.7)
    # The root's path is a bare name, so a mark on it would also reach its namesakes.
    return replace(root, name="root") if root.mark else root


@dataclass(frozen=True)
class Place:
    """What may go here."""

    depth: int
    marks: tuple
    siblings: set = field(default_factory=set)
    parents: tuple = ()  # A `LoopAgent` recurses for ever if an agent in it is named like one above.
    runs_nodes: bool = True  # Under a composite root, ADK cannot run a node or sub-agent as a tool.
    one_answer: bool = False  # An agent that is a graph's node raises if its transfer leads to two replies.

    def deeper(self):
        return replace(self, depth=self.depth - 1)

    def inside(self, name, mark):
        # The rules do not say what `show` means inside a hidden group.
        marks = () if mark in MUTED else self.marks
        return replace(self.deeper(), marks=marks, siblings=set(), parents=(*self.parents, name))

    def backstage(self):
        return replace(self.deeper(), marks=(), siblings=set(), parents=(), one_answer=False)


class Generator(random.Random):
    def __init__(self, seed):
        super().__init__(seed)
        self.ids = itertools.count(1)
        self.has_modes = self.chance(0.65)

    def chance(self, odds):
        return self.random() < odds

    def some(self, make, place, least=1, most=3):
        return tuple(make(place) for _ in range(self.randint(least, most)))

    def identity(self, place, unique=False):
        number = next(self.ids)
        name = self.choice(COMMON_NAMES)
        if unique or name in {*place.siblings, *place.parents} or self.chance(0.5):
            name = f"n{number}"
        place.siblings.add(name)
        mark = (
            self.choice(place.marks)
            if place.marks and self.chance(0.22 if self.has_modes else 0.12)
            else None
        )
        return {"name": name, "id": number, "mark": mark}

    def root_agent(self, place):
        if self.chance(0.3):
            return self.agent(place)
        return self.agent_like(replace(place, runs_nodes=False))

    def agent_like(self, place, unique=False):
        kinds = [Agent, Agent, Agent, Sequence, Sequence, Parallel, Loop, Custom]
        kind = self.choice(kinds) if place.depth > 0 else Agent
        if kind is Agent:
            return self.agent(place, unique)
        identity = self.identity(place, unique)
        inside = replace(place.inside(identity["name"], identity["mark"]), one_answer=False)
        steps = self.some(self.agent_like, inside)
        extra = {"says": self.chance(0.5)} if kind is Custom else {}
        return kind(**identity, steps=steps, **extra)

    def agent(self, place, unique=False):
        agent = Agent(**self.identity(place, unique), works=self.chance(0.4), output_key=self.chance(0.3))
        if place.depth >= 0 and self.chance(0.25):
            agent = replace(agent, helper=self.helper(place.backstage()))
        if agent.helper and agent.helper.how == "skip_summarization":
            return agent
        if place.depth >= 0 and self.chance(0.2):
            # ADK finds a transfer target by its name alone.
            make = self.agent if place.one_answer else self.agent_like
            return replace(agent, transfer=make(place.inside(agent.name, agent.mark), unique=True))
        return agent

    def helper(self, place):
        as_nodes = ["single_turn", "node_tool"] if place.runs_nodes else []
        how = self.choice(["agent_tool", "skip_summarization", *as_nodes])
        match how:
            case "agent_tool":
                node = self.root_agent(place)
            case "node_tool" if self.chance(0.5):
                # The caller would wait for ever on a workflow that gives no output.
                node = self.flow(place)
                ending = Function(**self.identity(place, unique=True), returns="text")
                node = replace(node, steps=(*node.steps, ending))
            case "node_tool":
                node = self.function(place)
            case _:
                node = Agent(**self.identity(place, unique=how == "single_turn"), works=self.chance(0.5))
        return Helper(how=how, node=node)

    def function(self, place):
        returns = self.choice(["text", "data", "nothing", "nothing"])
        children = self.some(self.node, place.backstage(), most=2) if self.chance(0.25) else ()
        return Function(**self.identity(place), returns=returns, children=children)

    def node(self, place):
        if place.depth > 0 and self.chance(0.15):
            return self.flow(place)
        return self.function(place) if self.chance(0.35) else self.agent_like(replace(place, one_answer=True))

    def flow(self, place):
        identity = self.identity(place)
        inside = replace(place.inside(identity["name"], identity["mark"]), parents=())
        return Flow(**identity, steps=self.steps(inside, most=3))

    def steps(self, place, most=2):
        return tuple(itertools.chain.from_iterable(self.some(self.step, place, most=most)))

    def step(self, place):
        kinds = [Route, Route, Fan, Cycle, Workers]
        kind = self.choice(kinds) if place.depth >= 0 and self.chance(0.4) else None
        name = f"wire{next(self.ids)}"
        if kind is Route:
            branches = self.some(self.steps, place.deeper(), least=2)
            return [Route(name=name, branches=branches, taken=self.randrange(len(branches)))]
        if kind is Fan:
            return [Fan(name=name, branches=self.some(self.fan_branch, place.deeper(), least=2))]
        if kind is Cycle:
            return [Cycle(name=name, steps=self.some(self.node, place.deeper()))]
        if kind is Workers:
            return [Function(**self.identity(place), returns="items"), Workers(**self.identity(place))]
        return [self.node(place)]

    def fan_branch(self, place):
        # A join waits for every edge into it, so a branch must not end in a choice.
        steps = self.steps(place)
        return (*steps, self.node(place)) if isinstance(steps[-1], Route) else steps

    def with_policy(self, node, odds):
        return replace(node, policy=self.choice(POLICIES)) if self.has_modes and self.chance(odds) else node

    def pipeline(self, place):
        root = self.phrase(place)
        if not any(isinstance(part, Choice | Each) for part in walk(root)):
            return root
        setup = Aside(name="setup", id=next(self.ids), kind="transform")
        return Then(name="whole", id=next(self.ids), steps=(setup, root))

    def term(self, place):
        """Anything that can stand beside one of the language's operators."""
        if place.depth > 0 and self.chance(0.5):
            term = self.phrase(place)
        elif self.chance(0.2):
            term = Aside(**self.identity(place), kind=self.choice(["transform", "tap", "checkpoint"]))
        elif self.chance(0.5):
            term = replace(self.agent(replace(place, one_answer=True)), ours=True)
        else:
            term = self.node(replace(place, depth=max(place.depth, self.choice([0, 1]))))
        return self.with_policy(term, 0.1)

    def phrase(self, place):
        kind = self.choice([Then, Then, Then, Both, Fallback, Fallback, Choice, Until, Each])
        identity = self.identity(place)
        inside = replace(place.inside(identity["name"], identity["mark"]), parents=())
        if kind is Until:
            return Until(**identity, steps=(self.term(inside),), capped=self.chance(0.5))
        if kind is Each and self.chance(0.4):
            # A script of several replies cannot tell apart the items that run at once.
            return Each(**identity, steps=(Agent(**self.identity(inside), ours=True),), concurrency=4)
        if kind is Each:
            return Each(**identity, steps=(self.term(inside),))
        if kind is Fallback:
            earlier = self.some(
                lambda at: self.failing(at) if self.chance(0.7) else self.term(at), inside, most=2
            )
            return Fallback(**identity, steps=(*earlier, self.term(inside)))
        steps = self.some(self.term, inside, least=2)
        if kind is Choice:
            return Choice(**identity, steps=steps, taken=self.randrange(len(steps)))
        if kind is Then and self.chance(0.3):
            steps = (*steps, copy.deepcopy(self.choice(steps)))
        return kind(**identity, steps=steps)

    def failing(self, place):
        identity = self.identity(place)
        if self.chance(0.6):
            return Agent(
                **identity, works=True, output_key=self.chance(0.5), fails=True, ours=self.chance(0.5)
            )
        inside = place.inside(identity["name"], identity["mark"])
        return Then(**identity, steps=(self.term(inside), self.failing(inside)))
