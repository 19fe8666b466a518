"""Offers a task's inputs to the user's coordinator, before they go to the user."""

import logging
from collections.abc import Iterable

from footlights.errors import RequestError
from footlights.events import Input
from footlights.hook_calls import call_for_one
from footlights.hooks import Hooks, Question, Scope
from footlights.tasks.deciding.answers import Resolution, resolve
from footlights.text import json_safe
from footlights.turns import Answer

logger = logging.getLogger("footlights.tasks")


async def consult(hooks: Hooks, scope: Scope, inputs: Iterable[Input]) -> list[Resolution]:
    resolutions = []
    for wanted in inputs:
        if hooks.coordinator and not wanted.is_for_user:
            value = await call_for_one("coordinator", hooks.coordinator, scope, _question(wanted))
            try:
                answer = Answer(wanted.id, json_safe(value), by_coordinator=True)
                resolutions += [] if value is None else [resolve(wanted, answer)]
            except RequestError:
                logger.warning("The coordinator's answer does not fit its schema, so the user is asked.")
    return resolutions


def _question(wanted: Input) -> Question:
    node = wanted.voice.name if wanted.voice else None
    schema, payload, args = json_safe([wanted.schema, wanted.details.get("payload"), wanted.args])
    return Question(wanted.prompt, node, schema, payload, wanted.tool, args)
