"""The errors that `test_providers.py` cannot provoke on loopback."""

import pytest
from google.auth.exceptions import DefaultCredentialsError, RefreshError
from google.genai.errors import ClientError

from footlights.adk.reading.credentials import missing_credentials


def refused_by(package, **attributes):
    """An error shaped like that of a package which is not installed here."""
    return type("AuthenticationError", (Exception,), {"__module__": f"{package}.errors", **attributes})("401")


def google(status, message):
    return ClientError(status, {"error": {"message": message}})


@pytest.mark.parametrize(
    ("error", "variable"),
    [
        (DefaultCredentialsError("File key.json was not found."), "GOOGLE_APPLICATION_CREDENTIALS"),
        (RefreshError("invalid_grant"), "GOOGLE_APPLICATION_CREDENTIALS"),
        (ValueError("Project or API key must be set when using the Vertex AI API."), "GOOGLE_CLOUD_PROJECT"),
        (google(403, "Permission 'aiplatform.endpoints.predict' denied"), "GOOGLE_CLOUD_PROJECT"),
        (google(403, "Your API key was reported as leaked."), "GOOGLE_API_KEY"),
        (ValueError("No Anthropic credential was found for calling Claude"), "ANTHROPIC_API_KEY"),
        (refused_by("anthropic"), "ANTHROPIC_API_KEY"),
        (refused_by("litellm", llm_provider="groq"), "GROQ_API_KEY"),
    ],
)
def test_the_advice_names_the_variable_however_deep_the_error_lies(error, variable):
    wrapper = RuntimeError("A node failed.")
    wrapper.__cause__ = ExceptionGroup("Branches failed.", [KeyError("x"), error])
    assert variable in missing_credentials(wrapper)
    assert ".env" in missing_credentials(error)


@pytest.mark.parametrize(
    "error",
    [KeyError("API_KEY"), refused_by("payments"), google(429, "API key quota"), google(403, "Not your file")],
)
def test_other_errors_get_no_advice(error):
    error.__cause__ = error
    assert missing_credentials(error) is None
