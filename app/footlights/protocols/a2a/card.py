"""The agent card, by which other agents find a pipeline."""

from importlib.metadata import version

from footlights.events import Json
from footlights.protocols.a2a.rpc import VERSION

_MODES = ["text/plain", "application/json", "*/*"]


def agent_card(name: str, description: str, url: str, schemes: Json | None = None) -> Json:
    """`schemes` are A2A `SecurityScheme`s by name. Any one of them lets a caller in."""
    about = {"name": name, "description": description or f"The {name} pipeline."}
    card: Json = {
        **about,
        "version": version("footlights"),
        "supportedInterfaces": [{"url": url, "protocolBinding": "JSONRPC", "protocolVersion": VERSION}],
        "capabilities": {"streaming": True, "pushNotifications": False},
        "defaultInputModes": _MODES,
        "defaultOutputModes": _MODES,
        # One skill for the whole, since its nodes may be hidden.
        "skills": [{"id": name, **about, "tags": [name]}],
    }
    if schemes:
        card["securitySchemes"] = schemes
        card["securityRequirements"] = [{"schemes": {each: {"list": []}}} for each in schemes]
    return card


def readable_by_older_clients(card: Json) -> Json:
    """A 0.3 client cannot parse a card with no `url`. With one, its first call is told our version."""
    return card | {"url": card["supportedInterfaces"][0]["url"], "protocolVersion": VERSION}
