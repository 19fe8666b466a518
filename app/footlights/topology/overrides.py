"""Modes and a policy that an author tries out before writing them down."""

from typing import Annotated

import tomlkit
from pydantic import BaseModel, ConfigDict

from footlights.events import Mode, Policy
from footlights.topology.config import Config, NodeConfig, one_of


class Overrides(BaseModel):
    """What the console has changed under `--dev`. It lasts until the server stops."""

    model_config = ConfigDict(frozen=True, extra="forbid", str_strip_whitespace=True)

    policy: Annotated[Policy, one_of(Policy)] | None = None
    nodes: dict[str, Annotated[Mode, one_of(Mode)]] = {}
    """By name or path, as in `footlights.toml`."""

    def over(self, config: Config) -> Config:
        changed = {
            name: config.nodes.get(name, NodeConfig()).model_copy(update={"mode": mode})
            for name, mode in self.nodes.items()
        }
        return config.model_copy(
            update={"policy": self.policy or config.policy, "nodes": config.nodes | changed}
        )


def as_toml(config: Config) -> str:
    table = config.model_dump(mode="json", exclude_defaults=True)
    for name, node in table.get("nodes", {}).items():
        if node.keys() == {"mode"}:
            table["nodes"][name] = node["mode"]
    return tomlkit.dumps(table)
