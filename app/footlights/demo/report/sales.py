"""Made-up sales, and the tool that reports on them."""

import asyncio
import random
from typing import Any

from footlights import emit

REGIONS = ("North", "East", "South", "West")
_WEEKS = 13
_ROW = {
    "type": "object",
    "properties": {"region": {"type": "string"}, "week": {"type": "integer"}, "euros": {"type": "integer"}},
}


async def build_report(quarter: int) -> dict[str, Any]:
    """Add up a quarter's sales, and attach the rows and a written report.

    Args:
        quarter: 1, 2, 3 or 4.
    """
    if quarter not in (1, 2, 3, 4):
        return {"status": "error", "error_message": "A quarter is 1, 2, 3 or 4."}
    await emit.thought("Read each region's weeks, then compare the totals.", "planning", "brief")
    rows: list[dict[str, Any]] = []
    for done, region in enumerate(REGIONS):
        await emit.progress(done / len(REGIONS), f"Reading {region}")
        rows += await _weekly_sales(region, int(quarter))
    await emit.progress(1, "Writing the report")

    totals = {region: sum(row["euros"] for row in rows if row["region"] == region) for region in REGIONS}
    dataset, file = f"sales-q{quarter}", f"report-q{quarter}.md"
    await emit.dataset(dataset, rows, schema=_ROW, description="Made-up sales by region and week")
    await emit.file(file, f"# Sales in Q{quarter}\n\n{table(totals)}\n\nThe figures are made up.\n")
    return {"quarter": quarter, "euros": totals, "attached": [file, dataset]}


def table(totals: dict[str, int]) -> str:
    lines = [f"| {region} | €{euros:,} |" for region, euros in totals.items()]
    return "\n".join(["| Region | Sales |", "|---|--:|", *lines])


async def _weekly_sales(region: str, quarter: int) -> list[dict[str, Any]]:
    await asyncio.sleep(0.3)  # As a slow query would, so that there is progress to watch.
    figures = random.Random(f"{region} {quarter}")
    weeks = range((quarter - 1) * _WEEKS + 1, quarter * _WEEKS + 1)
    return [{"region": region, "week": week, "euros": figures.randrange(2_000, 9_000)} for week in weeks]
