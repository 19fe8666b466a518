"""Finds the events of one node or branch, without reading those of all the others."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, compress, count
from operator import is_not

from google.adk.events import Event

_Group = dict[int, Event]
"""Events by a number that gives their order."""
_USER = object()
"""Stands for the branch of the user's events, since any branch may read them."""


class EventIndex:
    """Follows a session's list of events, which ADK and the author's code may change in any way."""

    def __init__(self) -> None:
        self._events: list[Event] = []
        self._entries: list[tuple[int, list[_Group]]] = []
        """The number of each event, and the groups that hold it."""
        self._numbers = count()
        self._by_path: defaultdict[str, _Group] = defaultdict(dict)
        self._by_branch: defaultdict[object, _Group] = defaultdict(dict)
        self._of_no_node: defaultdict[object, _Group] = defaultdict(dict)

    def under(self, events: Sequence[Event], path: str) -> list[Event]:
        """Those of a node and all inside it."""
        self._catch_up(events)
        return list(self._by_path[path].values())

    def for_node(self, events: Sequence[Event], path: str, branch: str | None) -> list[Event]:
        """Those of a node and all inside it, and those of no node that are the user's or on this branch."""
        self._catch_up(events)
        return _in_order(self._by_path[path] | self._of_no_node[branch] | self._of_no_node[_USER])

    def for_branch(self, events: Sequence[Event], branch: str) -> list[Event]:
        """Those on exactly this branch, and the user's."""
        self._catch_up(events)
        return _in_order(self._by_branch[branch] | self._by_branch[_USER])

    def _catch_up(self, events: Sequence[Event]) -> None:
        known = self._events
        # ADK takes a node's input out again, so growth alone cannot be assumed. This search runs in C.
        at = next(compress(count(), map(is_not, known, events)), min(len(known), len(events)))
        while at < len(known):
            if at < len(events) and known[at] is events[at]:
                at += 1
            else:
                self._drop(at)
        for event in events[at:]:
            self._add(event)

    def _drop(self, at: int) -> None:
        del self._events[at]
        number, groups = self._entries.pop(at)
        for group in groups:
            del group[number]

    def _add(self, event: Event) -> None:
        path, branch = event.node_info.path, _USER if event.author == "user" else event.branch
        groups = [self._by_path[each] for each in _lineage(path)] if path else [self._of_no_node[branch]]
        groups.append(self._by_branch[branch])
        number = next(self._numbers)
        for group in groups:
            group[number] = event
        self._events.append(event)
        self._entries.append((number, groups))


def _lineage(path: str) -> Iterator[str]:
    return accumulate(path.split("/"), "{}/{}".format)


def _in_order(group: _Group) -> list[Event]:
    return [group[number] for number in sorted(group)]
