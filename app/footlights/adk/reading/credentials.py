"""Recognise a model's complaint about credentials, and say what to set.

Errors are told apart by class name and message, because most providers' packages are optional.
"""

import re

from footlights.errors import causes

_WHERE = "in the server's environment or in a .env file beside agent.py, then restart the server."
_GEMINI = "Set GOOGLE_API_KEY to a key from https://aistudio.google.com/apikey"
_VERTEX = (
    "Run `gcloud auth application-default login` or set GOOGLE_APPLICATION_CREDENTIALS, "
    "and set GOOGLE_CLOUD_PROJECT and GOOGLE_CLOUD_LOCATION,"
)
_OPENAI = "Set OPENAI_API_KEY (and OPENAI_BASE_URL, for a compatible provider)"
_ANTHROPIC = "Set ANTHROPIC_API_KEY"

# What each client says, before it sends a request, when it has no credentials.
_MISSING = [
    (r"No API key was provided|Missing key inputs argument", "the Gemini API", _GEMINI),
    (r"default credentials were not found|Could not resolve project using", "Vertex AI", _VERTEX),
    (r"must be set when using the Vertex AI|GOOGLE_CLOUD_LOCATION must be set", "Vertex AI", _VERTEX),
    (r"(Missing credentials|api_key client option must be set).*\bOPENAI_API_KEY", "OpenAI", _OPENAI),
    (
        r"Could not resolve authentication method|(Missing|No) Anthropic (API Key|credential)",
        "Anthropic",
        _ANTHROPIC,
    ),
]
_LITELLM_ADVICE = {
    "gemini": "Set GEMINI_API_KEY",
    "vertex_ai": _VERTEX,
    "bedrock": "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
}


def missing_credentials(error: BaseException) -> str | None:
    """Advice for the operator, if `error` or a cause of it means missing or rejected model credentials.

    It never quotes the error, since providers echo keys.
    """
    for cause in causes(error, handled=True):
        for pattern, provider, advice in _MISSING:
            if re.search(pattern, _message(cause)):
                return f"There are no credentials for {provider}. {advice} {_WHERE}"
        if rejected := _rejected(cause):
            provider, advice = rejected
            return f"The credentials for {provider} were not accepted. {advice} {_WHERE}"
    return None


def _rejected(error: BaseException) -> tuple[str, str] | None:
    packages = {kind.__module__.partition(".")[0] for kind in type(error).__mro__}
    names = {kind.__name__ for kind in type(error).__mro__}
    if "google" in packages:
        return _rejected_by_google(error, names)
    if "AuthenticationError" not in names:
        return None
    if "litellm" in packages:  # First, because its errors extend OpenAI's.
        provider = re.sub(r"\W", "_", str(getattr(error, "llm_provider", None) or "provider"))
        return f"{provider} (through LiteLLM)", _LITELLM_ADVICE.get(
            provider, f"Set {provider.upper()}_API_KEY"
        )
    if "anthropic" in packages:
        return "Anthropic", _ANTHROPIC
    return ("OpenAI", _OPENAI) if "openai" in packages else None


def _rejected_by_google(error: BaseException, names: set[str]) -> tuple[str, str] | None:
    if names & {"DefaultCredentialsError", "RefreshError"}:
        return "Vertex AI", _VERTEX
    if "ClientError" not in names or hasattr(error, "grpc_status_code"):  # The latter is a Cloud API's.
        return None
    message, status = _message(error), getattr(error, "code", None)
    # The Gemini API answers a wrong key with 400, and uses 403 for other people's files too.
    if re.search(r"API_KEY_|API key", message) and status in (400, 401, 403):
        return "the Gemini API", _GEMINI
    if status == 401 or (status == 403 and "aiplatform" in message):
        return "Vertex AI", _VERTEX
    return None


def _message(error: BaseException) -> str:
    return " ".join(argument for argument in error.args if isinstance(argument, str))
