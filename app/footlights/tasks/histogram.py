"""A histogram for Prometheus, kept in the tally so that it adds up over workers."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

from prometheus_client.core import HistogramMetricFamily
from prometheus_client.utils import floatToGoString

from footlights.tasks.tally import Tally


class Histogram:
    """One series of a histogram."""

    def __init__(self, tally: Tally, bounds: Sequence[float], *name: str) -> None:
        self._tally = tally
        self._bounds = [*bounds, float("inf")]
        self._buckets = [tally.counter(*name, str(bound)) for bound in self._bounds]
        self._sum = tally.counter(*name, "sum")

    def observe(self, value: float) -> None:
        self._tally.add(self._buckets[bisect_left(self._bounds, value)])
        self._tally.add(self._sum, value)

    def add_to(self, family: HistogramMetricFamily, *labels: str) -> None:
        counts = accumulate(map(self._tally.total, self._buckets))
        buckets = list(zip(map(floatToGoString, self._bounds), counts, strict=True))
        family.add_metric(labels, buckets, self._tally.total(self._sum))
