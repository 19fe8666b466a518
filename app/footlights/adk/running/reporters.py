"""Gives `emit` the voice of the node whose code is running."""

from functools import partial

from footlights.emit.reporter import Reporter, RunOutput, report_to
from footlights.topology.inference.messages import speaking
from footlights.visits.tracker import Visit


class Reporters:
    """One run's reporters: one for each visit, and one for each tool call."""

    def __init__(self, output: RunOutput) -> None:
        self._output = output
        self._made: dict[tuple[Visit, str | None], Reporter] = {}
        self._busy: dict[tuple[Visit, str | None], None] = {}
        """Those that may have sends pending."""

    def use(self, visit: Visit, call_id: str | None = None) -> Reporter:
        """From here on, the calling node, agent or tool call emits as this visit."""
        if (visit, call_id) not in self._made:
            # A function's messages are heard wherever it stands, but what it emits is not.
            voice = visit.voice if visit.voice.kind == "function" else speaking(visit.place, visit.voice)
            on_pending = partial(self._busy.setdefault, (visit, call_id))
            self._made[visit, call_id] = Reporter(self._output, voice, call_id, on_pending)
        report_to(reporter := self._made[visit, call_id])
        return reporter

    async def finish(self, *visits: Visit) -> None:
        """Wait for what these visits, and all within them, began to send and did not await."""
        for key in list(self._busy):
            if _is_within(key[0], visits):
                await self._made[key].finish()
                self._busy.pop(key, None)


def _is_within(visit: Visit | None, others: tuple[Visit, ...]) -> bool:
    while visit and visit not in others:
        visit = visit.parent
    return visit is not None
