"""Rounds, statistics and Markdown."""

import math
from collections import defaultdict

VERDICT = ["target", "aim", "result", "verdict"]


async def interleaved(rounds, subjects, measure, once=()):
    """Each subject's results. Those in `once` take part in the first round only.

    The order rotates, so that a drift in the machine's speed favours none.
    """
    results = defaultdict(list)
    for turn in range(rounds):
        first = turn % len(subjects)
        for subject in [*subjects[first:], *subjects[:first]]:
            if turn == 0 or subject not in once:
                results[subject].append(await measure(subject))
    return [results[subject] for subject in subjects]


def percentile(values, share):
    return sorted(values)[math.ceil(len(values) * share) - 1] if values else math.nan


def verdict(target_met, aim_met=False):
    return "**missed**" if not target_met else "met, and the aim" if aim_met else "met"


def table(header, rows, note=""):
    lines = [header, ["---"] * len(header), *rows]
    cells = ([f"{cell:,.1f}" if isinstance(cell, float) else str(cell) for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells) + (f"\n\n{note}" if note else "")
