"""A warning about a pipeline, and the line of `footlights.toml` that settles it."""

import json
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Setting:
    """One line of `footlights.toml`: a key of a node's, or with no node, of the pipeline's."""

    node: str | None
    key: str
    value: str | bool | tuple[str, ...]

    def __str__(self) -> str:
        """A node's line is for the table `[nodes]`."""
        value = json.dumps(self.value, ensure_ascii=False)
        if self.node is None:
            return f"{self.key} = {value}"
        name = self.node if re.fullmatch(r"\w+", self.node, re.ASCII) else f'"{self.node}"'
        return f"{name} = {value}" if self.key == "mode" else f"{name}.{self.key} = {value}"


@dataclass(frozen=True)
class Finding:
    """One warning. `path` is the node that it is about."""

    code: str
    path: str
    message: str
    guess: Setting | None = None
    """If inference had to guess: the line that says the same on purpose."""
