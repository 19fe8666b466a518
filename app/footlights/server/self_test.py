"""Before a gateway serves on an untested version of ADK, checks that hiding and approvals work there."""

import asyncio
import logging
import warnings
from contextlib import aclosing
from contextvars import Context
from pathlib import Path
from tempfile import TemporaryDirectory

from footlights.adk import versions
from footlights.adk.pipeline import Pipeline
from footlights.adk.services import Services
from footlights.adk.trials import ANSWER, SECRET, TRIALS, Trial
from footlights.errors import ConfigError
from footlights.events import InputRequested, RunEnd, TaskCompleted, TaskFailed, TextEnded, UserMessage
from footlights.hooks import Hooks
from footlights.server.runtime import Runtime
from footlights.settings import Settings
from footlights.tasks.service import Begun
from footlights.tasks.tally import Tally
from footlights.turns import Address, Answer, Turn, new_id
from footlights.view.events import Shown, View

logger = logging.getLogger("footlights.server")

_NAME = "footlights_self_test"
_SECONDS = 60
_trusted = set(versions.TESTED)


class _TrialError(Exception):
    """A trial did not go as it should."""


async def require_working_adk() -> None:
    """Raises `ConfigError` if the self-test fails. A version that has passed is not tested again."""
    version = versions.running()
    if version in _trusted:
        return
    # A context of its own keeps the trials apart from the request that may have opened the gateway.
    if faults := await asyncio.create_task(find_faults(), context=Context()):
        raise ConfigError(
            f"Footlights will not serve on google-adk {version}, which it was not tested with, because its "
            f"self-test failed. {' '.join(faults)} Upgrade Footlights, or run: "
            f"pip install google-adk=={versions.TESTED[-1]}"
        )
    _trusted.add(version)
    logger.info("Footlights was not tested with google-adk %s, but its self-test passed.", version)


async def find_faults() -> list[str]:
    """A sentence for each trial that fails."""
    faults = []
    try:
        scratch = TemporaryDirectory(prefix=_NAME, ignore_cleanup_errors=True)
    except OSError as error:
        raise ConfigError(f"The self-test of ADK needs a folder to write in. Set TMPDIR. {error}") from error
    with scratch as folder:
        # Only defaults: the environment's settings would lead to the real database.
        settings = Settings.model_construct(database_url=f"sqlite:///{Path(folder, 'trials.db')}")
        for name, make in TRIALS.items():
            try:
                with warnings.catch_warnings(action="ignore"):  # The user wrote none of this.
                    trial = make()
                await _try(trial, settings)
            except _TrialError as error:
                faults.append(f"With {name}, {error}.")
            except Exception as error:
                logger.exception("The self-test with %s broke off.", name)
                faults.append(f"With {name}, it raised {error!r}.")
    return faults


async def _try(trial: Trial, settings: Settings) -> None:
    runtime = await Runtime.open({_NAME: Pipeline(trial.root)}, settings, Services(), Hooks(), Tally.new())
    address = Address(_NAME, "nobody", new_id())
    hello = UserMessage(new_id(), ("Hello.",))
    try:
        async with asyncio.timeout(_SECONDS):
            shown = await _run(runtime, address, Turn(address.context_id, message=hello))
            if trial.needs_approval:
                shown = await _approve(runtime, address, trial, shown)
    finally:
        await runtime.close()
    if _replies(shown) != [ANSWER]:
        raise _TrialError(f"the user read {_replies(shown)} in place of {[ANSWER]}")
    if not any(isinstance(event, TaskCompleted) for event in shown):
        raise _TrialError("the task did not complete")


async def _approve(runtime: Runtime, address: Address, trial: Trial, shown: list[Shown]) -> list[Shown]:
    asked = [event.input for event in shown if isinstance(event, InputRequested)]
    if [each.kind for each in asked] != ["approval"] or trial.acts or _replies(shown):
        raise _TrialError("the pipeline did not wait for the user")
    shown = await _run(runtime, address, Turn(address.context_id, answers=(Answer(asked[0].id, True),)))
    if len(trial.acts) != 1:
        raise _TrialError(f"the approved tool ran {len(trial.acts)} times")
    return shown


async def _run(runtime: Runtime, address: Address, turn: Turn) -> list[Shown]:
    """What a user is shown of one run."""
    begun = await runtime.tasks.begin(runtime.engine(_NAME), address, turn, {})
    if not isinstance(begun, Begun):
        raise _TrialError("no run began")
    shown: list[Shown] = []
    following = runtime.store.tails.follow(begun.run.task.context_key, begun.run.position)
    async with aclosing(following) as batches:
        async for batch in batches:
            shown += [event for entry in batch for event in View()(entry.event)]
            if any(isinstance(entry.event, RunEnd) for entry in batch):
                break
    if SECRET in repr(shown):
        raise _TrialError("hidden text was shown")
    if failed := next((event for event in shown if isinstance(event, TaskFailed)), None):
        raise _TrialError(f"the task failed as {failed.code}, for a reason that is in the log")
    return shown


def _replies(shown: list[Shown]) -> list[str]:
    return [event.text for event in shown if isinstance(event, TextEnded) and event.text]
