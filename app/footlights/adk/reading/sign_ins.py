"""Finds out when the token from a sign-in expires. ADK gets the token only after the run has resumed."""

from collections.abc import Iterable, Iterator

from google.adk.auth import AuthCredential
from google.adk.sessions import Session

from footlights.events import Input, SignedIn

_YEAR_10000 = 253_402_300_800


class SignIns:
    """The OAuth sign-ins that one run resumes with."""

    def __init__(self, session: Session, answered: Iterable[Input]) -> None:
        self._session = session
        self._keys = {each.id: _state_key(session, each) for each in answered if "authUrl" in each.details}

    def completed(self) -> Iterator[SignedIn]:
        """Those whose tokens have come since the last call."""
        for input_id, key in list(self._keys.items()):
            credential = self._session.state.get(key)
            if isinstance(credential, AuthCredential) and credential.oauth2:
                del self._keys[input_id]
                if (seconds := credential.oauth2.expires_at) and 0 < seconds < _YEAR_10000:
                    yield SignedIn(input_id, int(seconds * 1000))


def _state_key(session: Session, wanted: Input) -> str:
    event_id, call_id = wanted.ref
    calls = (call for event in session.events if event.id == event_id for call in event.get_function_calls())
    args = next((call.args for call in calls if call.id == call_id), None) or {}
    return f"temp:{args.get('authConfig', {}).get('credentialKey')}"
