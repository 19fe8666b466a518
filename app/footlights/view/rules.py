"""The rules of hiding that the gateway's `View` and the standalone plugin's filter have in common."""

from collections.abc import Collection
from typing import Literal

from footlights.events import Voice
from footlights.topology.policies import faces_user

PLACEHOLDER = {"hidden": True}
"""Stands in for a tool's arguments or result."""


def in_chat(voice: Voice) -> bool:
    """Whether a node's words belong in the chat. One that is set to use a side channel is left out."""
    return faces_user(voice, voice.policy) and not (voice.pinned and voice.mode == "transient_events")


def keeps_back(private: Collection[str], what: Literal["thoughts", "tool_args", "tool_results"]) -> bool:
    """Whether a node's `private` list covers something."""
    return what in private or (what != "thoughts" and "tools" in private)


def shows_state(listed: Literal["public", "private"] | None, *, writer_is_heard: bool) -> bool:
    """State follows its writer, unless `[state]` lists the key."""
    return listed == "public" or (listed is None and writer_is_heard)


def is_conversation_state(key: str) -> bool:
    """False for the keys that no client may ever have: shared, temporary or ADK's own."""
    if key.endswith(":pending_delta"):  # `SaveFilesAsArtifactsPlugin` keeps this under its own name.
        return False
    return not key.startswith(("app:", "temp:")) and not key.removeprefix("user:").startswith(("_", "adk_"))
