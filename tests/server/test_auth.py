import time
from contextlib import contextmanager

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from fastapi import FastAPI, HTTPException, Response
from fastapi.responses import JSONResponse

from footlights import ConfigError, Gateway, Settings
from footlights.hooks import Caller, Hooks
from tests.support.adk_api import Session, parts_of
from tests.support.agents import agent, sequence
from tests.support.servers import eventually, running
from tests.support.turns import ADA, BOB, KEYS, ROOT, bearer, refusal
from tests.support.wire import Client, Stream, task_body

STRANGER = (401, "unauthenticated")
JWT = {"jwt_issuer": "https://issuer.test", "jwt_audience": "footlights"}
SECRET = "s" * 64
SITE = "https://app.test"


def whoami():
    return agent("a", lambda request: request.config.system_instruction.split("|")[0], instruction=_name)


def _name(context):
    return f"{context.user_id}|"


def user_of(client, headers):
    return client.say(headers=headers).messages[0]


def token(key=SECRET, algorithm="HS256", kid=None, **changes):
    claims = {"sub": "ada", "iss": JWT["jwt_issuer"], "aud": "footlights", "exp": time.time() + 600} | changes
    claims = {name: value for name, value in claims.items() if value is not None}
    return bearer(jwt.encode(claims, key, algorithm, {"kid": kid} if kid else None))


def bad_claims():
    yield from ({name: None} for name in ("sub", "iss", "aud", "exp"))
    yield from ({"iss": "https://issuer.test.other"}, {"iss": "issuer"}, {"aud": "other"})
    yield from ({"exp": time.time() - 60}, {"nbf": time.time() + 600}, {"exp": "soon"}, {"exp": 1e999})
    yield from ({"sub": name} for name in ("", "a\0b", "\ud800", "x" * 257, ["ada"]))


@pytest.mark.parametrize("quote", ["", '"'])
def test_api_keys_work_as_people_type_them(serve, monkeypatch, quote):
    listing = "ada : one ,\r\n bob:t:w:o==\r\nada:three,, zoë:schlüssel,"
    monkeypatch.setenv("FOOTLIGHTS_API_KEYS", f" {quote}{listing}{quote}\n")
    client = serve(whoami())
    typed = {"Bearer one": "ada", "bearer   t:w:o==": "bob", "BEARER three": "ada", "Bearer schlüssel": "zoë"}
    for header, user in typed.items():
        assert user_of(client, {"Authorization": header.encode()}) == user
    for header in (b"", b"one", b"Bearer", b"Basic one", b"Bearer ONE", b"Bearer ada:one", b"Bearer \xff"):
        response = client.get("contexts", headers={"Authorization": header})
        assert refusal(response) == STRANGER
        assert response.headers["www-authenticate"] == "Bearer"


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"api_keys": "hunter2"}, "entry 1"),
        ({"api_keys": "ada:hunter2,bob:hunter2"}, "entry 2"),
        ({"jwt_secret": "hunter2" * 9}, "JWT_ISSUER"),
        ({"jwt_secret": "hunter2", **JWT}, "32 characters"),
        (JWT, "JWT_SECRET"),
        ({"jwt_jwks_url": "keys.json", **JWT}, "JWKS_URL"),
        ({"proxy_header": "X-User"}, "TRUSTED_PROXIES"),
        ({"proxy_header": "X-User", "trusted_proxies": "nginx"}, "TRUSTED_PROXIES"),
    ],
)
def test_a_wrong_setting_is_named_without_its_secret(settings, named):
    with pytest.raises(ConfigError, match=named) as caught:
        Gateway({"main": agent("a")}, settings=Settings.load(**settings))
    assert "hunter2" not in str(caught.value)


def test_jwt_by_secret(serve):
    client = serve(whoami(), jwt_secret=SECRET, api_keys="bob:bob-key", **JWT)
    assert user_of(client, token()) == "ada"
    assert user_of(client, token(algorithm="HS512", aud=["other", "footlights"])) == "ada"
    assert user_of(client, BOB) == "bob"
    elliptic = ec.generate_private_key(ec.SECP256R1())
    forged = [token("t" * 64), token(None, "none"), token(elliptic, "ES256"), bearer("a.b.c")]
    for headers in forged + [token(**claims) for claims in bad_claims()]:
        assert refusal(client.get("contexts", headers=headers)) == STRANGER, headers


def test_another_claim_may_name_the_user(serve):
    client = serve(whoami(), jwt_secret=SECRET, jwt_user_claim="uid", **JWT)
    assert user_of(client, token(uid=17)) == "17"
    for headers in (token(), token(uid=True)):
        assert refusal(client.get("contexts", headers=headers)) == STRANGER


@contextmanager
def issuer(answer):
    app = FastAPI()
    app.get("/keys")(lambda: answer())
    with running(app) as origin:
        yield f"{origin}/keys"


def test_jwt_by_jwks(serve, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    first, other = (rsa.generate_private_key(65537, 2048) for _ in range(2))
    curve = ec.generate_private_key(ec.SECP256R1())
    keys = [
        jwt.algorithms.RSAAlgorithm.to_jwk(first.public_key(), as_dict=True) | {"kid": "r"},
        jwt.algorithms.ECAlgorithm.to_jwk(curve.public_key(), as_dict=True) | {"kid": "e"},
        jwt.algorithms.HMACAlgorithm.to_jwk(SECRET, as_dict=True) | {"kid": "h"},
    ]
    broken = [Response(status_code=502), Response("<html>"), JSONResponse({"keys": []})]
    answers = [*broken, {"keys": keys}]
    with issuer(lambda: answers.pop(0)) as url:
        client = serve(whoami(), jwt_jwks_url=url, **JWT)
        for _ in broken:
            response = client.get("contexts", headers=token(first, "RS256", "r"))
            assert refusal(response) == (503, "keys_unavailable")
        assert user_of(client, token(first, "RS256", "r")) == "ada"
        assert user_of(client, token(curve, "ES256", "e", sub="bob")) == "bob"
        forged = [
            *(token(other, "RS256", kid) for kid in ("r", "e", "h", "unknown", None)),
            *(token(SECRET, "HS256", kid) for kid in "reh"),
            token(curve, "ES256", "r"),
            token(None, "none", "r"),
        ]
        for headers in forged + [token(first, "RS256", "r", **claims) for claims in bad_claims()]:
            assert refusal(client.get("contexts", headers=headers)) == STRANGER, headers


def test_a_header_counts_only_from_a_trusted_proxy(serve):
    client = serve(whoami(), proxy_header="X-User", trusted_proxies="10.0.0.0/8, 127.0.0.1")
    assert user_of(client, {"x-user": "Zoë À".encode()}) == "Zoë À"
    for headers in ([], [("X-User", "")], [("X-User", "root"), ("X-User", "ada")]):
        assert refusal(client.get("contexts", headers=headers)) == STRANGER
    elsewhere = serve(whoami(), proxy_header="X-User", trusted_proxies="10.0.0.0/8")
    assert refusal(elsewhere.get("contexts", headers={"X-User": "ada"})) == STRANGER


def test_the_identify_hook(serve):
    async def identify(request):
        match request.cookies.get("session"):
            case "banned":
                raise HTTPException(403, "You are banned.")
            case "hasty":
                raise HTTPException(429, headers={"Retry-After": "30"})
            case "odd":
                raise HTTPException(499, "No.")
            case "broken":
                raise ValueError("hunter2")
            case session:
                return {"1": "ada", "2": Caller("eve", operator=True)}.get(session)

    client = serve(whoami(), {"hooks": Hooks(identify=identify)})

    def get(session):
        return client.get("contexts?view=annotated", headers={"Cookie": f"session={session}"})

    assert user_of(client, {"Cookie": "session=1"}) == "ada"
    statuses = {"1": 403, "2": 200, "3": 401, "banned": 403, "hasty": 429, "odd": 499, "broken": 500}
    assert {session: get(session).status_code for session in statuses} == statuses
    assert get("hasty").headers["retry-after"] == "30"
    assert "hunter2" not in get("broken").text


@pytest.fixture(params=["", "/api/ai"], ids=["alone", "mounted"])
def gateway(request, database_url):
    """As `serve`, but also inside another app."""

    @contextmanager
    def start(**settings):
        root = sequence(agent("hidden", "Backstage."), agent("shown", "Hello."))
        app = inner = Gateway({"main": root}, settings=Settings(database_url=database_url, **settings))
        if request.param:
            app = FastAPI(lifespan=inner.lifespan)
            app.mount(request.param, inner)
        with running(app) as origin, Client(origin + request.param) as client:
            client.site = origin
            yield client

    return start


def test_only_operators_get_traces_and_wider_views(gateway):
    with gateway(api_keys=KEYS, operators=" root, ") as client:
        assert client.get(f"{client.origin}/readyz").is_success
        assert refusal(client.get(f"{client.origin}/pipelines")) == STRANGER
        client.say(context="c", headers=ADA)
        for path in ("contexts/c/trace", "contexts/c/trace?user=ada", "contexts/c/stream?internal=true"):
            assert refusal(client.get(path, headers=ADA)) == (403, "operators_only")
        assert refusal(client.get("contexts?view=annotated", headers=ADA)) == (403, "view_forbidden")
        assert "Backstage." in client.get("contexts/c/trace?user=ada", headers=ROOT).text
        assert client.get("agui/message_snapshot/c?user=ada", headers=ROOT).status_code == 404
        assert client.say(headers=ROOT).messages == ["Hello."]
        assert client.say(headers=ROOT, params={"view": "annotated"}).messages == ["Backstage.", "Hello."]


def ticket_url(client, path, headers=ADA):
    response = client.post("tickets", json={"path": path}, headers=headers)
    assert response.status_code == 201, response.text
    return client.site + response.json()["url"]


def test_a_ticket_opens_one_stream(gateway):
    with gateway(api_keys=KEYS, operators="root") as client:
        said, other = (client.say(context=name, headers=ADA) for name in ("é 1", "two"))
        path = f"tasks/{said[0]['taskId']}/stream"
        url = ticket_url(client, path)
        assert client.replay(url) == said
        assert client.replay(f"{url}&lastEventId={said[0].id}") == said[1:]
        assert client.replay(ticket_url(client, f"{client.base_url}{path}")) == said
        assert client.get(ticket_url(client, path, BOB)).status_code == 404

        thread = ticket_url(client, "agui/connect?threadId=é 1")
        assert "Hello." in client.replay(thread).raw
        trace = ticket_url(client, "contexts/two/trace?user=ada", ROOT)
        assert "Backstage." in client.get(trace).text
        misused = [
            url[:-1],
            url.replace(said[0]["taskId"], other[0]["taskId"]),
            url.replace("/stream", ""),
            f"{url}&view=annotated",
            f"{thread}&threadId=two",
            trace.replace("user=ada", "user=bob"),
        ]
        assert [refusal(client.get(each)) for each in misused] == [STRANGER] * len(misused)
        assert refusal(client.post(thread, json={"threadId": "two"})) == STRANGER
        assert client.post("tickets", json={"path": "contexts"}, headers=ADA).status_code == 422


def test_a_ticket_works_on_any_replica_until_it_expires(serve, each_database):
    lasting, brief = (serve(agent("a"), api_keys=KEYS, ticket_seconds=seconds) for seconds in (60, 0.05))
    body = {"path": f"tasks/{lasting.say(headers=ADA)[0]['taskId']}/stream"}
    good, stale = (each.post("tickets", json=body, headers=ADA).json()["url"] for each in (lasting, brief))
    eventually(lambda: brief.get(brief.origin + stale).status_code == 401)
    assert brief.replay(brief.origin + good).messages == ["a speaks."]


def test_in_adks_api_the_user_must_be_the_caller(gateway):
    with gateway(api_keys=KEYS, operators="root") as client:
        hers = Session(client, user="ada", name="s", headers=ADA).create()
        assert parts_of(hers.run("Hi"), "text") == ["Hello."]
        assert [each["contextId"] for each in client.get("contexts", headers=ADA).json()] == ["s"]
        for headers, refused in (
            ({}, STRANGER),
            (BOB, (403, "user_mismatch")),
            (ROOT, (403, "user_mismatch")),
        ):
            other = Session(client, user="ada", name="s", headers=headers)
            assert refusal(other.send("GET")) == refusal(other.post_run("Hi")) == refused
        assert refusal(hers.send("GET", params={"view": "annotated"})) == (403, "view_forbidden")
        assert refusal(hers.post_run("Hi", stateDelta={"user:role": "admin"})) == (403, "state_not_writable")
        assert refusal(client.get(f"{client.origin}/list-apps")) == STRANGER
        assert client.get(f"{client.origin}/health").is_success


def test_adks_own_token_still_closes_its_routes(serve, monkeypatch):
    monkeypatch.setenv("ADK_API_TOKEN", "shared")
    client = serve(agent("a"))
    assert Session(client, user="ada", headers=bearer("shared")).create().run("Hi")
    for headers in ({}, bearer("wrong")):
        session = Session(client, user="ada", headers=headers)
        assert refusal(session.send("POST")) == refusal(session.post_run("Hi")) == STRANGER
        assert refusal(client.get(f"{client.origin}/list-apps", headers=headers)) == STRANGER


def preflight(client, origin):
    asks = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    return client.options("tasks", headers={"Origin": origin} | asks).headers


def test_other_sites_are_shut_out_by_default(gateway):
    with gateway() as client:
        assert "access-control-allow-origin" not in preflight(client, SITE)
        assert "access-control-allow-origin" not in client.get("contexts", headers={"Origin": SITE}).headers
        for origin in (SITE, "null", "http://127.0.0.1:1"):
            response = client.post("tasks", json=task_body("Hi"), headers={"Origin": origin})
            assert refusal(response) == (403, "origin_not_allowed")
        assert client.get("contexts").json() == []
        client.say(headers={"Origin": client.site})
        client.say(headers={"Origin": SITE, "Sec-Fetch-Site": "same-origin"})  # A proxy changed the Host.


def test_a_listed_origin_can_read_answers_and_refusals(gateway):
    with gateway(api_keys=KEYS, cors_origins="https://other.test, HTTPS://App.test/") as client:
        assert preflight(client, SITE)["access-control-allow-origin"] == SITE
        assert "access-control-allow-origin" not in preflight(client, f"{SITE}.other")
        for headers, status in ((ADA, 200), ({}, 401)):
            response = client.post("tasks", json=task_body("Hi"), headers=headers | {"Origin": SITE})
            assert (response.status_code, response.headers["access-control-allow-origin"]) == (status, SITE)


def test_any_origin_means_no_cookies(serve):
    headers = preflight(serve(agent("a"), cors_origins="*"), SITE)
    assert headers["access-control-allow-origin"] == "*"
    assert "access-control-allow-credentials" not in headers


def test_the_host_is_checked_when_there_is_no_authentication(gateway):
    with gateway(allowed_hosts="*.Team.test, https://chat.test:8443/") as client:
        for host in ("localhost:1", "[::1]:1", "app.localhost", "gateway", "a.team.test", "CHAT.test:1"):
            assert client.get("contexts", headers={"Host": host}).is_success, host
        for host in ("other.test", "localhost.other.test", "127.0.0.1.other.test", "a.team.test.other"):
            assert refusal(client.get("contexts", headers={"Host": host})) == (400, "host_not_allowed")
        assert client.get(f"{client.origin}/healthz", headers={"Host": "other.test"}).is_success
    with gateway(api_keys=KEYS) as client:
        assert Stream(client.post("tasks", json=task_body("Hi"), headers=ADA | {"Host": "other.test"}))


def test_the_agent_card_declares_the_bearer_scheme(serve):
    path = "a2a/.well-known/agent-card.json"
    card = serve(agent("a"), api_keys=KEYS).get(path, headers=ADA).json()
    assert card["securitySchemes"] == {"bearer": {"httpAuthSecurityScheme": {"scheme": "Bearer"}}}
    assert "securitySchemes" not in serve(agent("a")).get(path).json()
