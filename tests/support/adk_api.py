"""A client of ADK's API, and ADK's own server to hold ours against."""

from uuid import uuid4

import httpx
from google.adk.artifacts import InMemoryArtifactService
from google.adk.cli.api_server import ApiServer
from google.adk.cli.utils.base_agent_loader import BaseAgentLoader
from google.adk.memory import InMemoryMemoryService
from google.adk.sessions import InMemorySessionService

from tests.support.wire import Stream


class _Loader(BaseAgentLoader):
    def __init__(self, roots):
        self._roots = roots

    def load_agent(self, agent_name):
        if agent_name not in self._roots:
            raise ValueError(f"No agent {agent_name}.")
        return self._roots[agent_name]

    def list_agents(self):
        return sorted(self._roots)


def adk_server(roots, folder, session_service=None, artifact_service=None):
    """The app that `adk api_server` runs."""
    return ApiServer(
        agent_loader=_Loader(roots),
        session_service=session_service or InMemorySessionService(),
        artifact_service=artifact_service or InMemoryArtifactService(),
        memory_service=InMemoryMemoryService(),
        credential_service=None,
        eval_sets_manager=None,
        eval_set_results_manager=None,
        agents_dir=str(folder),
    ).get_fast_api_app()


class Session:
    """One session of one user, on either server."""

    def __init__(self, client: httpx.Client, app="main", user="user", name=None, **options):
        self.client, self.options = client, options
        self.id = name or uuid4().hex
        self.names = {"appName": app, "userId": user, "sessionId": self.id}
        self.user_url = f"{client.origin}/apps/{app}/users/{user}"
        self.url = f"{self.user_url}/sessions/{self.id}"

    def send(self, method, below="", body=None, **options):
        return self.client.request(method, self.url + below, json=body, **self.options | options)

    def create(self, state=None):
        self.send("POST", body=state).raise_for_status()
        return self

    def get(self, below=""):
        return self.send("GET", below).raise_for_status().json()

    def post_run(self, *parts, path="/run", params=None, **fields):
        parts = [{"text": part} if isinstance(part, str) else part for part in parts]
        body = self.names | ({"newMessage": {"role": "user", "parts": parts}} if parts else {}) | fields
        return self.client.post(self.client.origin + path, json=body, params=params, **self.options)

    def run(self, *parts, **fields):
        response = self.post_run(*parts, **fields)
        assert response.status_code == 200, response.text
        return response.json()

    def stream(self, *parts, **fields):
        return Stream(self.post_run(*parts, path="/run_sse", **fields))


def parts_of(events, kind):
    return [
        part[kind] for event in events for part in event.get("content", {}).get("parts", ()) if kind in part
    ]


def respond(call, response):
    return {"functionResponse": {"id": call["id"], "name": call["name"], "response": response}}
