"""What operators see of runs: metrics, a span, and lines in the log. None of it is on a token's path."""

import logging
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import product
from typing import get_args

from opentelemetry import trace
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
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
from footlights.tasks.histogram import Histogram
from footlights.tasks.tally import Tally
from footlights.turns import Address
from footlights.view.events import View
from footlights.view.internals import Replies, internals

logger = logging.getLogger("footlights.tasks")
_tracer = trace.get_tracer("footlights")

_FIRST_TOKEN_BOUNDS = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8, 15, 30, 60, 120)
_LOG_DELAY_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    """One server's, over all its workers. It is a collector for Prometheus."""

    def __init__(self, pipelines: Collection[str], tally: Tally) -> None:
        self._tally = tally
        self._outcomes: dict[tuple[str, str], int] = {}
        self.first_token = {
            name: Histogram(tally, _FIRST_TOKEN_BOUNDS, "first_token", name) for name in pipelines
        }
        self.log_delay = Histogram(tally, _LOG_DELAY_BOUNDS, "log_delay")
        # A rate misses the first rise of a series that did not begin at zero.
        for labels in product(pipelines, get_args(Outcome)):
            self._outcomes[labels] = tally.counter("tasks", *labels)

    def count(self, pipeline: str, outcome: Outcome) -> None:
        """Recovery may end a task of a pipeline that is no longer served."""
        if (pipeline, outcome) not in self._outcomes:
            self._outcomes[pipeline, outcome] = self._tally.counter("tasks", pipeline, outcome)
        self._tally.add(self._outcomes[pipeline, outcome])

    def collect(self) -> Iterator[Metric]:
        tally = self._tally
        outcomes = CounterMetricFamily(
            "footlights_tasks", "Tasks that ended or began to wait.", labels=["pipeline", "outcome"]
        )
        for labels, counter in self._outcomes.items():
            outcomes.add_metric(labels, tally.total(counter))
        first_token = HistogramMetricFamily(
            "footlights_first_token_seconds",
            "From the start of a run until the first text for the user is stored.",
            labels=["pipeline"],
        )
        for pipeline, histogram in self.first_token.items():
            histogram.add_to(first_token, pipeline)
        log_delay = HistogramMetricFamily(
            "footlights_log_delay_seconds",
            "From appending an event until it is stored, sampled where runs and messages begin and runs end.",
        )
        self.log_delay.add_to(log_delay)
        yield from (outcomes, first_token, log_delay)
        yield GaugeMetricFamily("footlights_running_tasks", "Tasks running.", tally.open_in_all("tasks"))
        yield GaugeMetricFamily("footlights_open_streams", "Streams open.", tally.open_in_all("streams"))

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
            self._metrics.first_token[self._address.pipeline].observe(now - self._began)

    def _report(self, task_id: str, end: RunEnd, now: float) -> None:
        self._metrics.count(self._address.pipeline, outcome_of(end))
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
