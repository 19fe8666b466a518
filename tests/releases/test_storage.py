"""What users stored with a release opens, whole, in every later one."""

import copy
import json

import pytest

from footlights.testing import tool_results
from tests.releases import RELEASES
from tests.releases.storage import dumps, replies
from tests.releases.storage.pipelines import PICTURE, Program
from tests.support.wire import Stream


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def program():
    return Program()


@pytest.fixture
def clients(release, program, each_database, database_url):
    """Today's gateway, on the database that the release left."""
    dumps.restore(release, database_url)
    with program.serving(database_url) as clients:
        yield clients


def summary(client, context):
    """That of the conversation's latest task."""
    start = replies.ask(client, {"path": f"ai-sdk/{context}/stream?lastEventId=0"})[1]["data"]
    return client.get(f"tasks/{start['messageMetadata']['taskId']}").json()


def answer(client, context, value):
    task = summary(client, context)
    [wanted] = task["inputs"]
    stream = Stream(client.post(f"tasks/{task['taskId']}/inputs/{wanted['inputId']}", json={"value": value}))
    assert (stream[-1].kind, stream[-1]["taskId"]) == ("task-complete", task["taskId"])
    assert "SECRET" not in stream.raw
    return stream


def parts(request):
    return [part for content in request.contents for part in content.parts]


def texts(request):
    return [part.text for part in parts(request) if part.text]


def less_artifacts(request, reply):
    """The one exception: 0.1.0 lost files and data from AG-UI's histories, and they are there now."""
    if not request["path"].startswith(("agui/message_snapshot/", "agui/connect")):
        return reply
    added, kept = ("artifact", "data-write"), []
    for part in copy.deepcopy(reply):
        frame = part.get("data", part)
        if "messages" in frame:
            frame["messages"] = [each for each in frame["messages"] if each.get("activityType") not in added]
        kept += [] if frame.get("name") in added else [part]
    return kept


def test_the_files_that_its_history_lost_are_back(clients):
    messages = clients["desk"].get("agui/message_snapshot/files").json()["messages"]
    links = [each["content"]["url"] for each in messages if each.get("activityType") == "artifact"]
    assert PICTURE in [clients["desk"].get(clients["desk"].origin + link).content for link in links]


def test_it_serves_the_same_frames_histories_and_files(release, clients, program):
    exchanges = replies.loads((release / "replies.txt").read_text("utf-8"))
    assert {request["pipeline"] for request, _ in exchanges} >= {"essay", "booking", "form", "news", "desk"}
    found = []
    for request, then in exchanges:
        now = replies.ask(clients[request["pipeline"]], request)
        found += [f"{request}: {each}" for each in replies.differences(then, less_artifacts(request, now))]
        if not request.get("operator") and "SECRET" in json.dumps(now):
            found.append(f"{request}: shows what was hidden")
    assert not found, "\n".join(found)
    assert not program.asked


@pytest.mark.parametrize(
    ("context", "booked", "said"),
    [("approval", ["1A"], "Booked 1A."), ("half-approved", ["1A", "2B"], "Booked 1A and 2B.")],
)
def test_an_approval_resumes(clients, program, context, booked, said):
    assert answer(clients["booking"], context, True).messages == [said]
    assert (sorted(program.booked), list(program.asked)) == (booked, ["booker", "confirmer"])


def test_a_question_resumes(clients, program):
    assert answer(clients["form"], "question", 12).messages == ["Row 12, from a cabin of 12 letters."]
    assert not program.asked


def test_a_client_tool_resumes(clients):
    desk = clients["desk"]
    [call] = desk.get("agui/message_snapshot/client-tool").json()["messages"][-1]["toolCalls"]
    result = {"id": "result", "role": "tool", "toolCallId": call["id"], "content": '{"colour": "red"}'}
    task = summary(desk, "client-tool")["taskId"]
    assert desk.agui(None, "client-tool", messages=[result]).messages == ["Painted red."]
    assert desk.get(f"tasks/{task}").json()["status"] == "completed"


def test_a_failed_task_is_retried_from_the_step_that_failed(clients, program):
    news = clients["news"]
    assert Stream(news.post(f"tasks/{summary(news, 'failed')['taskId']}/retry")).messages == ["All is well."]
    assert list(program.asked) == ["reporter"]
    assert "Use SECRET-facts." in program.asked["reporter"][0].config.system_instruction


def test_a_finished_conversation_goes_on(clients, program):
    stream = clients["essay"].say("More.", "finished")
    assert (stream.messages, "SECRET" in stream.raw) == (["Plain prose."], False)
    read = "\n".join(texts(program.asked["backup"][0]))
    places = [read.index(text) for text in ("A poem.", "Roses bloom.", "Now prose.", "Plain prose.", "More.")]
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("context", "earlier"),
    [
        ("edited", ["one", "Heard one.", "two", "Heard two."]),
        ("canceled", ["ramble", "Once "]),
        ("brought", ["before", "Elsewhere.", "after", "Heard after."]),
    ],
)
def test_the_model_reads_the_turns_that_the_user_saw(clients, program, context, earlier):
    assert clients["desk"].say("more", context).messages == ["Heard more."]
    assert texts(program.asked["clerk"][0]) == [*earlier, "more"]


def test_an_old_message_can_be_edited(clients, program):
    edit = {"id": "m2", "role": "user", "content": "three"}
    assert clients["desk"].agui(None, "edited", messages=[edit]).messages == ["Heard three."]
    assert texts(program.asked["clerk"][0]) == ["one", "Heard one.", "three"]


def test_agents_still_have_the_upload_the_artifact_and_the_state(clients, program):
    public = {"pages": 2, "user:plan": "gold", "theme": "dark", "font": "serif"}
    stream = clients["desk"].agui("recall", "files")
    assert stream.of("STATE_SNAPSHOT")[0]["snapshot"] == public
    request = program.asked["clerk"][-1]
    assert [part.inline_data.data for part in parts(request) if part.inline_data] == [PICTURE]
    private = {"margin": "SECRET-9", "customer": "SECRET-7"}
    assert tool_results(request)["recall"] == {"chart": PICTURE.hex(), **public, **private}


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ([{"id": "1", "snapshot": {"a": 1}, "new": 0}], []),
        ([{"id": "2", "snapshot": {"a": 1}}], ["reply[0].id was '1', and is '2'"]),
        ([{"id": "1"}], ["reply[0].snapshot is gone"]),
        (
            [{"id": "1", "snapshot": {"a": 1, "b": 2}}],
            ["reply[0].snapshot was {'a': 1}, and is {'a': 1, 'b': 2}"],
        ),
        ([{"id": "1", "snapshot": {"a": 1}}, {"id": "2"}], ["reply had 1 items, and has 2"]),
        ([], ["reply had 1 items, and has 0"]),
    ],
)
def test_a_reply_may_gain_fields_and_nothing_else(now, expected):
    assert list(replies.differences([{"id": "1", "snapshot": {"a": 1}}], now)) == expected
