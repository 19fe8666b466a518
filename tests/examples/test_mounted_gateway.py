"""The example app answers, and keeps each user's history across a restart."""

import runpy

from footlights.folders.finding import agent_folders
from tests.support.manual import ROOT
from tests.support.servers import running
from tests.support.wire import Client

FOLDER = ROOT / "examples/mounted_gateway"
ADA, BOB = ({"Authorization": f"Bearer {name}-token"} for name in ("ada", "bob"))


def test_it_answers_and_keeps_each_users_history(database_url, monkeypatch):
    monkeypatch.setenv("FOOTLIGHTS_DATABASE_URL", database_url)
    app = runpy.run_path(str(FOLDER / "main.py"))["app"]
    with running(app) as origin, Client(f"{origin}/ai", "shop", headers=ADA) as client:
        stream = client.agui("Where is my order?", "t1")
        assert client.get(origin + client.get(origin).json()["history"]).json()[0]["threadId"] == "t1"
    assert stream.messages == ["Order A-1001 is on its way."]
    assert stream[1]["value"] == "These replies are scripted."
    assert stream[-3]["snapshot"] == {"plan": "pro"}
    assert "Topic" not in stream.raw

    with running(app) as origin, Client(f"{origin}/ai", "shop") as client:
        mine, bobs, nobodys = (client.get("agui/message_snapshot/t1", headers=who) for who in (ADA, BOB, {}))
    assert mine.json() == stream[-2].data
    assert (bobs.status_code, nobodys.status_code) == (404, 401)


def test_serving_the_examples_passes_it_over():
    assert FOLDER not in agent_folders(FOLDER.parent)
