"""`Idempotency-Key` on `POST /tasks`."""

import json
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

from footlights import Hooks
from tests.support.agents import agent
from tests.support.turns import ADA, BOB, KEYS, refusal
from tests.support.wire import Stream, task_body


def post(client, key, body=None, **headers):
    headers |= {"Idempotency-Key": key, "Accept": "application/json"}
    return client.post("tasks", json=body or task_body("Hi"), headers=headers)


def task_id(response):
    assert response.status_code == 202, response.text
    return response.json()["taskId"]


def test_repeats_at_the_same_moment_on_any_replica_and_later_are_one_task(serve, each_database):
    root = agent("a")
    replicas = [serve(root), serve(root)]
    with ThreadPoolExecutor(8) as pool:
        [task] = set(pool.map(lambda client: task_id(post(client, "k")), replicas * 4))
    whole = replicas[0].replay(f"tasks/{task}/stream")
    later = serve(root)
    assert later.say(headers={"Idempotency-Key": "k"}) == whole
    assert later.say(headers={"Idempotency-Key": "k", "Last-Event-ID": whole[2].id}) == whole[3:]
    assert post(later, "k").json()["status"] == "completed"
    assert (len(root.model.requests), len(later.get("contexts").json())) == (1, 1)


def test_a_key_is_one_users(serve):
    client = serve(agent("a"), api_keys=KEYS)
    assert task_id(post(client, "k", **ADA)) != task_id(post(client, "k", task_body("Other"), **BOB))


def test_another_body_is_refused_but_not_another_spelling_or_a_hooks_change(serve):
    hooks = Hooks(on_request=lambda request, body: body.update(nonce=uuid4().hex))
    client, body = serve(agent("a"), {"hooks": hooks}), task_body("Hi", "c")
    assert post(client, "k", {"message": 5}).status_code == 422  # That does not use the key up.
    task = task_id(post(client, "k", body))
    for other in (task_body("Bye", "c"), task_body("Hi", "d"), task_body("Hi")):
        assert refusal(post(client, "k", other)) == (422, "idempotency_key_reused")
    respelt = json.dumps(body, sort_keys=True, indent=2)
    assert (
        Stream(client.post("tasks", content=respelt, headers={"Idempotency-Key": "k"}))[0]["taskId"] == task
    )


def test_keys_as_people_write_them(serve, each_database):
    client = serve(agent("a"))
    spellings = [
        ("a b", '"a b"', '" a b "'),
        ('say "hi"', r'"say \"hi\""'),
        ("x" * 9000, f'"{"x" * 9000}"'),
        ("x" * 9001,),
        ("ключ/%00;'".encode(),),
        (b"\xff\xfe",),
    ]
    tasks = [{task_id(post(client, key)) for key in same} for same in spellings]
    assert [len(each) for each in tasks] == [1] * len(spellings)
    assert len(set().union(*tasks)) == len(spellings)
    two = client.post("tasks", json=task_body("Hi"), headers=[("Idempotency-Key", key) for key in "ab"])
    for response in (post(client, ""), post(client, '""'), two):
        assert refusal(response) == (400, "invalid_idempotency_key")


def test_browsers_may_send_it_and_openapi_shows_it(serve):
    origin = "https://shop.example"
    client = serve(agent("a"), cors_origins=origin)
    asked = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "idempotency-key"}
    allowed = client.options("tasks", headers={"Origin": origin} | asked)
    assert allowed.headers["access-control-allow-headers"] == "idempotency-key"
    route = client.get(f"{client.origin}/openapi.json").json()["paths"]["/pipelines/{name}/tasks"]["post"]
    assert ("Idempotency-Key", "header") in [(each["name"], each["in"]) for each in route["parameters"]]
