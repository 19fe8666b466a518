"""What the pipelines are meant to do, for both them and the audit."""

ORDER = r"order-\d+"
CODE = {
    "agent": {"pay", "search"},
    "composites": {"pay", "search", "mail"},
    "workflow": {"load", "pay", "search", "ship"},
    "chain": {"search", "pay", "ship", "mail"},
}
"""Each pipeline's tools and functions."""
REPEATABLE = {"load", "search"}
ONCE_ONLY = set().union(*CODE.values()) - REPEATABLE


def answer(order, done):
    """It lists the code whose writes are in the state, so it is wrong if a move has lost one."""
    return f"For {order} we ran {', '.join(sorted(done))}."
