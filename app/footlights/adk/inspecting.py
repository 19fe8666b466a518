"""ADK's own record of an event, as an operator may read it."""

from google.adk.sessions import Session

from footlights.events import Json
from footlights.text import json_safe, redacted
from footlights.view.rules import PLACEHOLDER

_CREDENTIAL = "adk_request_credential"


def stored_event(session: Session | None, event_id: str) -> Json | None:
    """In the form that ADK's API gives, without credentials. `None` if the session does not have it."""
    event = next((each for each in session.events if each.id == event_id), None) if session else None
    if event is None:
        return None
    event = event.model_copy(deep=True)
    for call in event.get_function_calls():
        call.args = PLACEHOLDER if call.name == _CREDENTIAL else call.args
    for result in event.get_function_responses():
        result.response = PLACEHOLDER if result.name == _CREDENTIAL else result.response
    secrets = {"actions": {"requested_auth_configs"}}
    dumped = event.model_dump(by_alias=True, exclude_none=True, exclude=secrets, warnings=False)
    safe: Json = redacted(json_safe(dumped))
    delta = safe["actions"]["stateDelta"]
    delta |= {key: PLACEHOLDER for key in delta if key.removeprefix("user:").startswith("adk_")}
    return safe
