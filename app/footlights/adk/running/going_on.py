"""Carries an invocation on from where it was cut, or failed, without repeating what had finished.

ADK can resume only from a pause. So each unfinished agent begins again, and is walked back to its place:
a group passes over its finished steps, and a model agent is given its last reply and results once more.
The events that this makes are echoes. Agents see them, but they are neither stored nor read.
"""

import copy
from collections.abc import Collection
from typing import Any

from google.adk.agents import BaseAgent, InvocationContext
from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent
from google.adk.events import EventActions
from google.adk.models import LlmRequest, LlmResponse
from google.adk.tools import BaseTool
from google.genai import types

from footlights.adk.private import invocation_of
from footlights.adk.running import rounds
from footlights.adk.running.callbacks import CallbackPlugin
from footlights.adk.running.resuming import is_abort
from footlights.adk.running.rounds import Round
from footlights.adk.running.watcher import CurrentVisit, current_visit
from footlights.adk.shapes.tags import tag_of
from footlights.store.log.origins import reading
from footlights.visits.tracker import PastVisit, Visit


class GoingOnPlugin(CallbackPlugin):
    """Takes the place of the `CallbackPlugin` for one run."""

    def __init__(self, plain: CallbackPlugin, stored: list[AdkEvent], read: Collection[str]) -> None:
        """`stored` is the session as the last attempt left it. `read` has the ids that reached the log."""
        vars(self).update(vars(plain))
        self._stored = stored
        self._read = read
        self._index = {event.id: at for at, event in enumerate(stored)}
        self._begun: set[Visit] = set()
        self._finished: dict[Visit, list[PastVisit]] = {}
        """For each group: the steps that it has yet to pass over."""
        self._due: dict[Visit, Round | None] = {}
        """What to give each model agent in place of its next model call. `None` ends it."""
        self._playing: dict[Visit, Round] = {}
        self._echoes: list[tuple[types.Content, AdkEvent | None]] = []
        self._served: set[int] = set()
        """The contexts of the calls that were answered from a note."""
        self._echo_ids: set[str] = set()
        self._exits: list[InvocationContext] = []
        """The steps that had asked their loop to end. The loop forgot that with its process."""

    def is_echo(self, event: AdkEvent) -> bool:
        return event.id in self._echo_ids

    # Agents.

    async def before_agent_callback(
        self, *, agent: BaseAgent, callback_context: Context
    ) -> types.Content | None:
        invocation = invocation_of(callback_context)
        above = self._ours(invocation)
        if above and (finished := self._take_finished(agent, above)):
            callback_context.actions.escalate = self._had_exited(finished, above, invocation) or None
            return self._pass_over()
        await self._begin_agent(agent, invocation)
        if (current := self._ours(invocation)) and (
            over := self._walk_back(agent, callback_context, current)
        ):
            return over
        await self._admit_agent(invocation)
        return None

    def _walk_back(self, agent: BaseAgent, ctx: Context, current: CurrentVisit) -> types.Content | None:
        invocation = invocation_of(ctx)
        visit, visits = current.visit, current.watcher.visits
        if not visit.resumed or visit in self._begun:
            return None
        self._begun.add(visit)
        past = visits.past[visit.voice.visit]
        if past.start.after is None:
            return None  # Release 0.1.0 stored it, so ADK's own way of resuming must do.
        own = rounds.own_events(self._since(past), agent.name, invocation)
        has_spoken = any(event.content and not event.error_code for event in own)
        has_exited = self._had_exited(past, current, invocation)
        is_over = rounds.has_ended(own) or (has_spoken and not past.at_work)
        if is_over and visit.parent and not visit.ref and all(e.id in self._read for e in own if e.content):
            visits.leave(visit)
            ctx.actions.escalate = has_exited or None
            return self._pass_over()
        self._exits += [invocation] if has_exited else []
        if past.at_work or (own and (visit.voice.kind == "agent" or not has_spoken)):
            current.watcher.under_way.add(visit)
        if not has_spoken:
            current.watcher.unheard.add(visit)
        self._place(visit, past, own, invocation)
        return None

    def _place(
        self, visit: Visit, past: PastVisit, own: list[AdkEvent], invocation: InvocationContext
    ) -> None:
        if visit.voice.kind == "agent":
            self._place_model_agent(visit, own, invocation)
        elif visit.voice.kind != "custom":
            invocation.agent_states, invocation.end_of_agents = {}, {}
            # Under a custom agent, `replay.py` passes over the steps.
            if getattr(invocation.run_config, "child_run", None) is None:
                self._finished[visit] = [each for each in past.children if each.outcome == "completed"]

    def _place_model_agent(self, visit: Visit, own: list[AdkEvent], invocation: InvocationContext) -> None:
        if own:
            rounds.restore_input(invocation, own[0])
        last = rounds.last_round(own)
        if last is None:
            return
        since = invocation.session.events[_position(invocation.session.events, last.reply) :]
        is_answered = any(event.author == "user" and event.invocation_id and event.content for event in since)
        if is_answered and not any(event.actions.transfer_to_agent for event in last.answers):
            # ADK itself goes on from the answers to a pause, unless they have already ended the agent.
            latest = last.answers[-1] if last.answers else None
            if latest and latest.is_final_response() and not latest.actions.requested_tool_confirmations:
                self._due[visit] = None
        elif own[-1].error_code and last.unanswered and not last.answers:
            _remove(invocation, [last.reply])  # Its tool raised, so the model may choose better.
        elif last.unanswered or last.is_last:
            self._due[visit] = last
            _remove(invocation, [last.reply, *last.answers])

    def _take_finished(self, agent: BaseAgent, above: CurrentVisit) -> PastVisit | None:
        visit = above.visit
        if not visit.resumed or (
            not above.entered and visit.voice.name == (tag_of(agent).name or agent.name)
        ):
            return None
        if visit.voice.kind == "agent" and visit not in self._finished:
            self._finished[visit] = self._last_in_charge(above.watcher.visits.past[visit.voice.visit])
        finished = self._finished.get(visit, [])
        path = above.watcher.place_of(visit, agent).path if finished else ""
        found = next((each for each in finished if each.start.voice.path == path), None)
        if found:
            finished.remove(found)
        if visit.voice.kind == "agent":
            finished.clear()
        return found

    def _last_in_charge(self, past: PastVisit) -> list[PastVisit]:
        """The agent that a model agent had last handed over to, if that has had its say."""
        for last in past.children[-1:]:
            is_due = any(
                event.actions.transfer_to_agent == last.start.voice.name for event in self._since(last)
            )
            if last.outcome == "completed" and not (last.start.ref or is_due):
                return [last]
        return []

    def _had_exited(self, step: PastVisit, current: CurrentVisit, invocation: InvocationContext) -> bool:
        loop = current.watcher.visits.past.get(-1 if step.start.parent is None else step.start.parent)
        if loop is None or loop.start.voice.kind != "loop" or step is not loop.children[-1]:
            return False
        return any(event.actions.escalate and _is_within(event, invocation) for event in self._since(step))

    def _pass_over(self) -> types.Content:
        """Content from this callback ends the agent, before any callback of the user's."""
        self._echoes.append((nothing := types.Content(role="model", parts=[]), None))
        return nothing

    # Models and tools.

    async def before_model_callback(
        self, *, callback_context: Context, llm_request: LlmRequest
    ) -> LlmResponse | None:
        current = self._ours(invocation_of(callback_context))
        if current is None or current.visit not in self._due:
            if current:
                self._playing.pop(current.visit, None)
            return await super().before_model_callback(
                callback_context=callback_context, llm_request=llm_request
            )
        visit, watcher = current.visit, current.watcher
        last = self._due.pop(visit)
        if last is None:
            return LlmResponse()
        watcher.offer_tools(llm_request, visit, callback_context.invocation_id)
        self._playing[visit] = last
        if last.reply.id in self._read:
            watcher.reader.calls.make_again(last.reply, last.unanswered, visit)
        else:  # A session service of the user's can be one event ahead of the log.
            with reading(last.reply.id):
                await watcher.read(last.reply)
        content = copy.deepcopy(last.reply.content)
        assert content is not None
        self._echoes.append((content, last.reply))
        return LlmResponse(content=content)

    async def before_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context
    ) -> Any:
        current = current_visit(invocation_of(tool_context))
        if stored := self._stored_result(tool_context):
            _take_on(tool_context, stored[0].actions, writes=False)
            return stored[1].response or {}
        code = current and current.watcher.code
        if current and code and (kept := code.kept_result(tool_context, current.visit)):
            _take_on(tool_context, EventActions.model_validate(kept["actions"]), writes=True)
            self._served.add(id(tool_context))
            current.watcher.tool_begins(tool, tool_context, current.visit)  # It marks a hidden callee.
            return {"result": None} if kept["result"] is None else kept["result"]
        return await super().before_tool_callback(tool=tool, tool_args=tool_args, tool_context=tool_context)

    async def after_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context, result: dict[str, Any]
    ) -> dict[str, Any] | None:
        if self._stored_result(tool_context):
            return result  # The user's callbacks have had it.
        if id(tool_context) in self._served and (current := current_visit(invocation_of(tool_context))):
            self._served.remove(id(tool_context))
            await current.watcher.tool_ends(tool_context, current.visit)
            return None
        return await super().after_tool_callback(
            tool=tool, tool_args=tool_args, tool_context=tool_context, result=result
        )

    def _stored_result(self, ctx: Context) -> tuple[AdkEvent, types.FunctionResponse] | None:
        current = self._ours(invocation_of(ctx))
        playing = self._playing.get(current.visit) if current else None
        return playing.result_of(ctx.function_call_id) if playing else None

    # Events.

    async def on_event_callback(
        self, *, invocation_context: InvocationContext, event: AdkEvent
    ) -> AdkEvent | None:
        for step in [each for each in self._exits if not event.partial and _is_within(event, each)]:
            self._exits = [each for each in self._exits if each is not step]
            event.actions.escalate = True
        originals = self._originals(event)
        if originals is None:
            return await super().on_event_callback(invocation_context=invocation_context, event=event)
        for original in originals:
            self._put_back(original, invocation_context.session.events)
        self._echo_ids.add(event.id)
        return event.model_copy(update={"partial": True})  # The runner stores no partial event.

    def _put_back(self, original: AdkEvent, events: list[AdkEvent]) -> None:
        place = self._index[original.id]
        later = (at for at, event in enumerate(events) if self._index.get(event.id, -1) > place)
        events.insert(next(later, len(events)), original)

    def _originals(self, event: AdkEvent) -> list[AdkEvent] | None:
        """The stored events that an echo stands for. `None` if it is news."""
        for at, (content, original) in enumerate(self._echoes):
            if event.content is content:
                del self._echoes[at]
                return [original] if original else []
        ids = [result.id for result in event.get_function_responses()]
        for playing in self._playing.values() if ids else ():
            is_its = (event.author, event.branch) == (playing.reply.author, playing.reply.branch)
            if is_its and all(map(playing.result_of, ids)):
                return playing.answers
        return None

    def _since(self, past: PastVisit) -> list[AdkEvent]:
        since = self._stored[self._index.get(past.start.after or "", -1) + 1 :]
        return [event for event in since if not is_abort(event)]

    @staticmethod
    def _ours(invocation: InvocationContext) -> CurrentVisit | None:
        """An `AgentTool` has lost its session, and starts again. `agent_tools.py` has what it did."""
        current = current_visit(invocation)
        return current if current and invocation.invocation_id == current.watcher.invocation_id else None


def _take_on(ctx: Context, actions: EventActions, *, writes: bool) -> None:
    for name in ("skip_summarization", "escalate", "transfer_to_agent"):
        setattr(ctx.actions, name, getattr(actions, name))
    if writes:
        ctx.state.update(actions.state_delta)
        ctx.actions.artifact_delta.update(actions.artifact_delta)
        ctx.actions.render_ui_widgets = actions.render_ui_widgets


def _is_within(event: AdkEvent, invocation: InvocationContext) -> bool:
    on_branch = not invocation.branch or f"{event.branch}.".startswith(f"{invocation.branch}.")
    is_same = event.invocation_id == invocation.invocation_id
    return is_same and on_branch and event.node_info.path in ("", invocation.node_path)


def _position(events: list[AdkEvent], wanted: AdkEvent) -> int:
    return next((at for at, event in enumerate(events) if event is wanted), len(events))


def _remove(invocation: InvocationContext, events: list[AdkEvent]) -> None:
    """Only from this run's copy of the session."""
    ids = {event.id for event in events}
    invocation.session.events[:] = [event for event in invocation.session.events if event.id not in ids]
