"""The decisions that inference could not be sure of. Each names the line that settles it, either way."""

from collections.abc import Iterator
from dataclasses import replace

from footlights.topology.checks.findings import Finding, Setting
from footlights.topology.inference.plan import Plan
from footlights.topology.nodes import SPEAKING_KINDS, name_at
from footlights.topology.places import LoopResult, Place

_WHERE = "Under [nodes] in footlights.toml, write"


def guesses(plan: Plan) -> Iterator[Finding]:
    if plan.policy != "transparent":  # Under that policy everyone is heard, so there is nothing to guess.
        yield from _hidden_deliverables(plan)
        yield from _custom_children(plan)
        yield from _loop_results(plan)
    yield from _callbacks(plan)


def closing_loops(plan: Plan) -> list[tuple[Place, LoopResult]]:
    """Each loop whose result is an answer, with the group that it is in."""
    answering = {place for place in plan.places.values() if place.closing or place.replaceable}
    for place in plan.places.values():  # Parents come first.
        if place in answering:
            # A map's body is internal, but its result is shown for each item.
            answering.update(place.children.values() if place.node.kind == "map" else [])
            answering.update(plan.places[path] for path in place.last if isinstance(path, str))
    return [(place, loop) for place in plan.places.values() if place in answering for loop in place.loops]


def loop_speakers(plan: Plan, loop: LoopResult) -> list[str]:
    """There are several where a route or a fallback chooses among them."""
    if loop.named:
        return list(loop.named)
    choice = plan.places[loop.choice]
    if choice.node.kind in SPEAKING_KINDS:
        return [choice.path]
    choices = (p for p in choice.walk() if p.node.kind in SPEAKING_KINDS and p.node.role == "step")
    return [place.path for place in choices if place.speaks and loop.key in (None, place.node.output_key)]


def _hidden_deliverables(plan: Plan) -> Iterator[Finding]:
    """Three reports in a row have the same shape as a draft, a review and a fix."""
    nodes = [place.node for place in plan.places.values()]
    read = {key.partition(".")[0] for node in nodes for key in (*node.reads, *node.mentions)}
    read.update(plan.config.state.public)
    for place in _passed_over(plan, plan.root):
        node, follower = place.node, place.follower
        if node.kind != "agent" or place.is_marked or follower is None or place.voice.mode == "full":
            continue
        if node.output_key in read or (node.schema and not node.output_key) or _is_handed_over(place):
            continue
        why = f"nothing reads its key {node.output_key!r}" if node.output_key else "it has no output_key"
        doubt = f"{node.name} is hidden because {place.reason}, but {why}, so it may be for the user."
        show = Setting(plan.name_for(place), "mode", "show")
        keep = replace(show, value="hide" if _is_never_last(place, follower) else "auto")
        message = f"{doubt} {_WHERE} {show} to have it heard, or {keep} to leave it as it is."
        yield Finding("hidden_deliverable", place.path, message, keep)


def _passed_over(plan: Plan, place: Place) -> Iterator[Place]:
    """The steps that would be heard but for a later speaker. Of a loop, only its result would be."""
    if place.node.kind == "agent":
        yield place
    if place.node.kind == "agent" or (place.node.kind == "custom" and place.closing):
        for child in place.children.values():
            if child.node.role != "tool":
                yield from _passed_over(plan, child)
    for leg in place.legs:
        if isinstance(speaker := leg.speaker, LoopResult):
            if not (speaker.key or speaker.named):
                yield from (plan.places[path] for path in loop_speakers(plan, speaker))
        elif speaker:
            yield from _passed_over(plan, plan.places[speaker])


def _is_handed_over(place: Place) -> bool:
    """Whether its author has wired its output to the next step, as opposed to only running that later."""
    assert place.follower is not None
    group, follower = place.follower.parent, place.follower.node
    if group is None or group.node.composite:
        return follower.kind == "route" or bool(place.node.output_key and follower.builds_on_state)
    takes_it = follower.kind in ("function", "map", "route") or place.node.schema
    return group.node.composed or takes_it


def _is_never_last(place: Place, follower: Place) -> bool:
    """If it can be neither the last speaker nor a loop's result, `hide` changes nothing."""
    always_speaks = follower.node.kind == "agent" and not (follower.node.has_tools or follower.children)
    always_speaks &= "state" not in follower.node.sources  # A callback may skip it.
    return always_speaks and not any(each.in_cycle for each in (follower, *place.lineage()))


def _custom_children(plan: Plan) -> Iterator[Finding]:
    for custom in plan.places.values():
        if custom.node.kind != "custom" or not custom.closing:
            continue
        speakers = {each: child for child in custom.children.values() for each in child.speakers()}
        heard = [each for each in speakers if each.closing and not each.is_marked and not each.node.asks]
        last = next((child for each, child in reversed(speakers.items()) if each.closing), None)
        for place in speakers:
            show = Setting(plan.name_for(place), "mode", "show")
            handoff = place.handoffs.get(custom)
            if handoff and handoff.guessed and not place.is_marked:
                keep = replace(show, value="auto")
                how = "hidden" if handoff.kind == "form" else "heard only if it has the last word"
                doubt = f"{place.node.name} is {how}, because {handoff.reason}."
                advice = f"{_WHERE} {show} to have it always heard, or {keep} to leave it as it is."
                yield Finding("hidden_deliverable", place.path, f"{doubt} {advice}", keep)
            elif (
                place in heard
                and (speakers[place] is not last or _may_judge(place, custom))
                and _nearest_custom(place) is custom
            ):
                doubt = (
                    f"{place.node.name} is heard, since {custom.node.name} runs its children in an order "
                    "that is unknown, and none of them reads this one."
                )
                keep = replace(show, value="auto") if place.node.kind == "custom" else show
                advice = f"{_WHERE} {replace(show, value='hide')} to hide it, or {keep} to leave it as it is."
                yield Finding("unknown_order", place.path, f"{doubt} {advice}", keep)


def _may_judge(place: Place, custom: Place) -> bool:
    """It reads a key, and the code reads its own. So it may be a check that hides the real answer."""
    return bool(place.node.reads) and place.node.output_key in custom.node.key_uses


def _nearest_custom(place: Place) -> Place | None:
    return next((each for each in place.lineage() if each is not place and each.node.kind == "custom"), None)


def _loop_results(plan: Plan) -> Iterator[Finding]:
    for place, loop in closing_loops(plan):
        speakers = [plan.places[path] for path in loop_speakers(plan, loop)]
        agents = (each for path in loop.body for each in plan.places[path].speakers())
        if not loop.guessed or all(each.is_marked for each in agents if each.node.kind == "agent"):
            continue
        names = (*plan.config.result, *map(plan.name_for, speakers))
        keep = Setting(None, "result", names[0] if len(names) == 1 else names)
        others = [
            name_at(each.path)
            for path in loop.body
            for each in plan.places[path].speakers()
            if each not in speakers and each.node.kind != "function"
        ]
        advice = f"At the top of footlights.toml, write {keep} to leave it as it is"
        advice += f", or name {' or '.join(others[:6])} there." if others else "."
        yield Finding(
            "guessed_result", place.path, f"The loop's answer is a guess: {loop.reason}. {advice}", keep
        )


def _callbacks(plan: Plan) -> Iterator[Finding]:
    for place in plan.places.values():
        node, name = place.node, plan.name_for(place)
        is_heard = place.voice.mode == "full" and node.kind in SPEAKING_KINDS
        if node.speaks_afterwards and not place.marks.after_agent and (is_heard or place.closing):
            keep = Setting(name, "after_agent", "append")
            doubt = f"What the after_agent_callback of {node.name} returns is sent after the reply itself."
            advice = (
                f"{_WHERE} {replace(keep, value='replace')} if it is a rewrite, or {keep} if it adds to it."
            )
            yield Finding("second_message", place.path, f"{doubt} {advice}", keep)
        rewriter = node.rewriter or (plan.rewriter if node.kind == "agent" else None)
        if rewriter and place.marks.stream is None and place.voice.mode in ("full", "transient_events"):
            keep = Setting(name, "stream", False)
            doubt = (
                f"{node.name} is not streamed, because {rewriter} may change its reply: "
                "the user reads nothing until the whole reply is there."
            )
            advice = (
                f"{_WHERE} {replace(keep, value=True)} if nothing is ever removed, or {keep} to leave it so."
            )
            yield Finding("not_streamed", place.path, f"{doubt} {advice}", keep)
