"""What an author should know about a pipeline before a user meets it."""

import difflib
from collections import defaultdict
from collections.abc import Iterator

from footlights.topology.checks.ag_ui_adk import differences
from footlights.topology.checks.findings import Finding, Setting
from footlights.topology.checks.guesses import guesses
from footlights.topology.checks.repeatable import unknown_repeatables
from footlights.topology.checks.unread_output import unread
from footlights.topology.inference.plan import Plan
from footlights.topology.inference.stages import stages
from footlights.topology.nodes import OTHERWISE, SPEAKING_KINDS
from footlights.topology.places import Place
from footlights.topology.policies import faces_user


def findings(plan: Plan) -> list[Finding]:
    mistakes = [
        each for check in (_nobody_speaks, _lost_output, _open_routes, _misspelt_keys) for each in check(plan)
    ]
    return [*mistakes, *guesses(plan), *_lost_pauses(plan), *differences(plan), *unknown_repeatables(plan)]


def anyone_speaks(plan: Plan) -> bool:
    return any(map(_is_heard, plan.places.values()))


def _nobody_speaks(plan: Plan) -> Iterator[Finding]:
    if not anyone_speaks(plan):
        yield Finding(
            "nobody_speaks",
            plan.root.path,
            'No node speaks to the user, so every turn ends without an answer. Mark one as "show".',
        )


def _is_heard(place: Place) -> bool:
    if place.replaceable:
        return True
    if place.node.kind in SPEAKING_KINDS:
        return place.voice.mode == "full" and faces_user(place.voice, place.voice.policy)
    return place.closing and place.speaks and (place.node.kind == "map" or bool(place.loops))


def _lost_output(plan: Plan) -> Iterator[Finding]:
    lost = unread(plan)
    wanted = dict(_keys_forgotten(plan))
    for place in plan.places.values():
        name, key = place.node.name, place.node.output_key
        if place in wanted:
            why = f"has no output_key, and the next step reads {wanted[place]!r}, which nothing writes"
            advice = f"Give it output_key={wanted[place]!r}, or list the key under state.writable."
        elif place in lost:
            why = "nothing can read its output"
            advice = f"Use {{{key}}} in a later instruction" if key else "Give it an output_key that is read"
            show = Setting(plan.name_for(place), "mode", "show")
            advice += f", or write {show} under [nodes] in footlights.toml."
        else:
            continue
        yield Finding("unread_output", place.path, f"{name} is hidden and {why}. {advice}")


def _keys_forgotten(plan: Plan) -> Iterator[tuple[Place, str]]:
    """Each hidden agent that stands before a route as its classifier would, but stores nothing for it."""
    nodes = [place.node for place in plan.places.values()]
    if any(node.kind in ("function", "transform") or {"state", "history"} <= node.sources for node in nodes):
        return  # Code may write any key.
    written = {node.output_key for node in nodes}.union(plan.config.state.writable or ())
    for group in plan.places.values():
        children = list(group.children.values())
        for edge in group.node.flow():
            agent, route = children[edge.source], children[edge.target].node
            if agent.node.kind == "agent" and agent.voice.visibility == "internal" and route.kind == "route":
                keys = (key.partition(".")[0] for key in route.reads if key not in written)
                yield from ((agent, key) for key in keys if key not in written and not agent.node.output_key)


def _misspelt_keys(plan: Plan) -> Iterator[Finding]:
    """Only a warning, because code may write a key that no agent names."""
    private = plan.config.state.private
    writers = {key: place for place in plan.places.values() if (key := place.node.output_key)}
    unknown = {key.lower(): key for key in private if key not in writers}
    for key, place in writers.items():
        close = difflib.get_close_matches(key.lower(), unknown, n=1, cutoff=0.88)
        if close and plan.config.state.listing(key) is None:
            message = f"It writes {key!r}, but state.private lists {unknown[close[0]]!r}."
            yield Finding("misspelt_key", place.path, f"{message} Correct that, or list {key!r} as public.")


def _open_routes(plan: Plan) -> Iterator[Finding]:
    for place in plan.places.values():
        if place.node.is_switch:
            yield from _dead_ends(place)
        elif place.node.routes and OTHERWISE not in place.node.routes:
            message = "The route has no otherwise, so a value that matches no branch fails the task."
            yield Finding("no_otherwise", place.path, f"{message} Add .otherwise(step).")
        for router in _open_routers(place):
            message = "Its routes have no default (otherwise), so any other route ends the run there."
            yield Finding("no_otherwise", router.path, f"{message} Add an edge for DEFAULT_ROUTE.")


def _dead_ends(switch: Place) -> Iterator[Finding]:
    """The ways in which a drawn condition can end a path with nothing said."""
    if not switch.node.routes or switch.in_cycle or switch.parent is None:
        return
    siblings, edges = list(switch.parent.children.values()), switch.parent.node.edges
    goes_on = {edge.route for edge in edges if siblings[edge.source] is switch}
    before = (siblings[edge.source] for edge in edges if siblings[edge.target] is switch)
    hidden = next((each for each in before if each.tested and not (each.closing or each.is_marked)), None)
    if OTHERWISE not in switch.node.routes:
        message = "If no condition holds, the path ends here, and there may be no answer."
        yield Finding("no_otherwise", switch.path, f"{message} Draw an edge from its else.")
    elif hidden and not goes_on.issuperset(switch.node.routes):
        message = f"A branch ends with no answer, since the reply of {hidden.node.name} may be only a label."
        yield Finding("no_otherwise", switch.path, f"{message} End it with a directReplyAgentflow node.")


def _open_routers(graph: Place) -> Iterator[Place]:
    routes: defaultdict[int, set[str | None]] = defaultdict(set)
    for edge in graph.node.edges:
        routes[edge.source].add(edge.route)
    children = list(graph.children.values())
    # In a cycle, taking no edge is a way out.
    for stage in stages(len(children), graph.node.edges) if routes else []:
        labels = routes[stage.members[0]]
        covered = None in labels or OTHERWISE in labels or labels >= {"True", "False"}
        if labels and not (stage.cyclic or covered or children[stage.members[0]].node.is_switch):
            yield children[stage.members[0]]


def _lost_pauses(plan: Plan) -> Iterator[Finding]:
    """The shapes in which ADK cannot go on from where a pause left off."""
    for place in plan.places.values():
        reasons = map(_breaks_pauses, place.lineage()) if place.node.pauses else ()
        if why := next(filter(None, reasons), None):
            yield Finding("cannot_resume", place.path, f"{place.node.name} has a tool that pauses, but {why}")


def _breaks_pauses(place: Place) -> str | None:
    parent = place.parent
    if place.node.isolated:
        return 'it runs inside an AgentTool, which cannot wait. Make it a sub-agent with mode="single_turn".'
    if parent and parent.node.kind in ("sequence", "loop", "parallel") and parent.node.composite:
        twins = [child for child in parent.children.values() if child.node.name == place.node.name]
        if len(twins) > 1:
            return (
                f"{parent.node.name} resumes by name and has two steps called {place.node.name}. Rename one."
            )
    return None
