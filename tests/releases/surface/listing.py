"""A surface is a dict from each item to its traits. As text, it has a line for each:

    python footlights.loop_until > max_iterations | by name | default 10

What follows ` > ` is a part of what comes before it: an argument, a field, a key or a flag.
"""

REQUIRED = "required"
"""The one trait that an item may lose, and may not gain."""


def dumps(surface):
    return "".join(" | ".join([item, *traits]) + "\n" for item, traits in surface.items())


def loads(text):
    return {item: traits for item, *traits in (line.split(" | ") for line in text.splitlines())}


def breaks(released, today):
    """A sentence for each change that could break a program written against `released`."""
    today = {_as_released(item, traits, released): traits for item, traits in today.items()}
    found = []
    for item, traits in released.items():
        if item not in today:
            found.append(f"{item}: gone")
        elif lost := [trait for trait in traits if trait not in (*today[item], REQUIRED)]:
            found.append(f"{item}: no longer {', '.join(lost)}")
    for item, traits in today.items():
        if REQUIRED in traits and _owner(item) in released and REQUIRED not in released.get(item, ()):
            found.append(f"{item}: newly required")
    return found


def _owner(item):
    return item.rpartition(" > ")[0]


def _as_released(item, traits, released):
    """An argument that could be given only by position is listed as `#0`, and may since have got a name."""
    for trait in traits:
        unnamed = f"{_owner(item)} > #{trait.removeprefix('position ')}"
        if trait.startswith("position ") and unnamed in released:
            return unnamed
    return item
