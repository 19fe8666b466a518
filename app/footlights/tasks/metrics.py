"""What operators see of runs: metrics, a span, and lines in the log. None of it is on a token's path."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import get_args

from opentelemetry import trace
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from pydantic.alias_generators import to_snake

from footlights import logs
from footlights.events import (
    Entry,
    Event,
    Outcome,
    RunEnd,
    RunStart,
    TaskFailed,
    TextDelta,
    TextStarted,
    outcome_of,
)
from footlights.store.log.writer import LogWriter
from footlights.tasks.limits import Quota
from footlights.turns import Address
from footlights.view.events import View
from footlights.view.internals import Replies, internals

logger = logging.getLogger("footlights.tasks")
_tracer = trace.get_tracer("footlights")


class Metrics:
    """One gateway's, in a registry of its own."""

    def __init__(self, pipelines: Iterable[str], tasks: Quota, streams: Quota) -> None:
        self.registry = registry = CollectorRegistry()
        self.outcomes = Counter(
            "footlights_tasks",
            "Tasks that ended or began to wait.",
            ["pipeline", "outcome"],
            registry=registry,
        )
        self.first_token = Histogram(
            "footlights_first_token_seconds",
            "From the start of a run until the first text for the user is stored.",
            ["pipeline"],
            buckets=(0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8, 15, 30, 60, 120),
            registry=registry,
        )
        self.log_delay = Histogram(
            "footlights_log_delay_seconds",
            "From appending an event until it is stored, sampled where runs and messages begin and runs end.",
            buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10),
            registry=registry,
        )
        running = Gauge("footlights_running_tasks", "Tasks running in this process.", registry=registry)
        running.set_function(lambda: tasks.total)
        reading = Gauge("footlights_open_streams", "Streams open in this process.", registry=registry)
        reading.set_function(lambda: streams.total)
        for pipeline in pipelines:  # A rate misses the first rise of a series that did not begin at zero.
            self.first_token.labels(pipeline)
            for outcome in get_args(Outcome):
                self.outcomes.labels(pipeline, outcome)

    def watch(self, writer: LogWriter) -> None:
        writer.on_milestone = _Monitor(self, writer.lease.address)


class _Monitor:
    """Watches what one `LogWriter` stores, so that it also sees the tasks that recovery ends."""

    def __init__(self, metrics: Metrics, address: Address) -> None:
        self._metrics = metrics
        self._address = address
        self._began: float | None = None
        self._has_spoken = False

    def __call__(self, entry: Entry, appended: float) -> None:
        now, event = time.monotonic(), entry.event
        self._metrics.log_delay.observe(now - appended)
        if isinstance(event, RunStart):
            self._began, self._has_spoken = appended, False
        elif isinstance(event, RunEnd):
            self._report(entry.task_id, event, now)
        elif self._began is not None and not self._has_spoken and _is_for_user(entry):
            self._has_spoken = True
            self._metrics.first_token.labels(self._address.pipeline).observe(now - self._began)

    def _report(self, task_id: str, end: RunEnd, now: float) -> None:
        self._metrics.outcomes.labels(self._address.pipeline, outcome_of(end)).inc()
        fields: dict[str, object] = {**_summary(end)}
        if self._began is not None:
            fields["seconds"] = round(now - self._began, 3)
        self._began = None
        with logs.about(self._address, task_id):
            logger.info("Run ended.", extra={"fields": fields})


class InternalEvents:
    """Writes one run's `internal:*` events on its span and in the log, without anyone's words."""

    def __init__(self) -> None:
        self._span = trace.get_current_span()
        self._replies = Replies()

    def report(self, event: Event) -> None:
        if isinstance(event, TextDelta) or not (
            self._span.is_recording() or logger.isEnabledFor(logging.DEBUG)
        ):
            return
        for each in filter(self._replies.is_news, internals(event)):
            facts = {"path": each.about.path, "visit": each.about.visit, **each.data, **each.details}
            fields = {to_snake(name): value for name, value in facts.items() if name != "reasoning"}
            name = f"internal:{each.name}"
            self._span.add_event(name, {f"footlights.{key}": value for key, value in fields.items()})
            logger.debug("%s", name, extra={"fields": fields})


@contextmanager
def tracing(address: Address) -> Iterator[None]:
    """Around a run: ADK's spans nest in this one, and log lines carry its ids."""
    with logs.about(address), _tracer.start_as_current_span(f"run {address.pipeline}") as span:
        try:
            yield
        finally:
            span.set_attributes({f"footlights.{name}": value for name, value in logs.current_ids().items()})


def trace_outcome(end: RunEnd) -> None:
    span = trace.get_current_span()
    span.set_attributes({f"footlights.{name}": value for name, value in _summary(end).items()})
    if isinstance(end, TaskFailed):
        span.set_status(trace.StatusCode.ERROR, end.code)


def _summary(end: RunEnd) -> dict[str, str]:
    why = {"code": end.code, "error_id": end.error_id} if isinstance(end, TaskFailed) else {}
    return {"outcome": outcome_of(end), **why}


def _is_for_user(entry: Entry) -> bool:
    return any(isinstance(shown, TextStarted) and not shown.thought for shown in View()(entry.event))
