"""The same turn in each protocol, and the people who send it."""

from uuid import uuid4

from tests.support import a2a
from tests.support.wire import run_body, task_body

PROTOCOLS = ("tasks", "agui", "ai-sdk", "a2a")
"""Each is also the path to post to."""
KEYS = "ada:ada-key,bob:bob-key,root:root-key"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


ADA, BOB, ROOT = (bearer(f"{name}-key") for name in ("ada", "bob", "root"))


def turn_body(protocol, text="Hi", context=None, **fields):
    context = context or uuid4().hex
    message = {"id": uuid4().hex, "role": "user", "parts": [{"type": "text", "text": text}]}
    return {
        "tasks": task_body(text, context),
        "agui": run_body(text, context),
        "ai-sdk": {"id": context, "messages": [message]},
        "a2a": a2a.envelope("SendStreamingMessage", message=a2a.message(text, contextId=context)),
    }[protocol] | fields


def refusal(response):
    assert response.headers["content-type"] == "application/problem+json", response.text[:500]
    return response.status_code, response.json()["code"]
