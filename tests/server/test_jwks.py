"""Tokens from an issuer that rotates its keys, fails, and has habits of its own."""

import asyncio
import datetime
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jwt
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from fastapi import FastAPI, Response

from tests.server.test_auth import JWT, SECRET, STRANGER, token, user_of, whoami
from tests.support.servers import eventually, running
from tests.support.turns import refusal

OLD, NEW = (rsa.generate_private_key(65537, 2048) for _ in range(2))
CURVE = ec.generate_private_key(ec.SECP256R1())
BRIEF = 0.01  # A life that has ended by the time `expire` returns.


def jwk(key, kid, **more):
    kind = jwt.algorithms.ECAlgorithm if key is CURVE else jwt.algorithms.RSAAlgorithm
    return kind.to_jwk(key.public_key(), as_dict=True) | ({"kid": kid} if kid else {}) | more


class Issuer:
    def __init__(self):
        self.answer = {"keys": [jwk(OLD, "old")]}
        self.fetches = 0
        self.awake = threading.Event()
        self.awake.set()

    async def keys(self):
        self.fetches += 1
        await asyncio.to_thread(self.awake.wait)
        return self.answer


@pytest.fixture
def issuer(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    app, issuer = FastAPI(), Issuer()
    app.get("/keys")(issuer.keys)
    with running(app) as origin:
        issuer.settings = JWT | {"jwt_jwks_url": f"{origin}/keys"}
        yield issuer
        issuer.awake.set()


def status(client, key=OLD, kid="old", **claims):
    return client.get("contexts", headers=token(key, "RS256", kid, **claims)).status_code


def expire():
    time.sleep(BRIEF * 2)


@pytest.mark.parametrize(
    "junk", [Response(status_code=502), Response("<html>"), {"keys": []}, [], {"keys": [1]}]
)
def test_the_last_keys_outlive_a_broken_issuer(serve, issuer, junk, caplog):
    client = serve(whoami(), jwt_jwks_seconds=BRIEF, **issuer.settings)
    assert status(client) == 200
    issuer.answer = junk
    expire()
    assert status(client) == 200
    eventually(lambda: "The last keys serve for" in caplog.text)
    assert (status(client), status(client, NEW)) == (200, 401)


def test_they_serve_only_for_the_grace_period(serve, issuer):
    client = serve(whoami(), jwt_jwks_seconds=BRIEF, jwt_jwks_grace_seconds=BRIEF, **issuer.settings)
    assert status(client) == 200
    issuer.answer = Response(status_code=502)
    eventually(lambda: status(client) == 503)


def test_a_silent_issuer_is_asked_once_and_stops_nobody(serve, issuer, caplog, monkeypatch):
    monkeypatch.setattr("footlights.server.jwks._FETCH_SECONDS", 600)
    client = serve(whoami(), jwt_jwks_seconds=BRIEF, **issuer.settings)
    assert status(client) == 200
    issuer.awake.clear()
    expire()
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: status(client), range(24))) == {200}
    assert eventually(lambda: issuer.fetches > 1 and issuer.fetches) == 2


@pytest.mark.parametrize(("before", "after"), [("old", "new"), ("same", "same"), (None, None)])
def test_a_rotated_key_works_at_once_and_the_withdrawn_one_stops(serve, issuer, before, after):
    issuer.answer = {"keys": [jwk(OLD, before)]}
    client = serve(whoami(), **issuer.settings)
    assert status(client, OLD, before) == 200
    issuer.answer = {"keys": [jwk(NEW, after)]}
    assert (status(client, NEW, after), status(client, OLD, before)) == (200, 401)


def test_a_withdrawn_key_stops_when_the_copy_expires(serve, issuer, monkeypatch):
    monkeypatch.setattr("footlights.server.jwks._PATIENCE_SECONDS", 600)
    client = serve(whoami(), jwt_jwks_seconds=BRIEF, **issuer.settings)
    assert status(client) == 200
    issuer.answer = {"keys": [jwk(NEW, "new")]}
    expire()
    assert status(client) == 401


def test_unknown_keys_neither_flood_the_issuer_nor_keep_a_rotation_out(serve, issuer):
    client = serve(whoami(), **issuer.settings)
    assert (status(client, kid="x", aud="other"), issuer.fetches) == (401, 0)
    began = time.monotonic()
    assert {status(client, kid=str(number)) for number in range(40)} == {401}
    issuer.answer = {"keys": [jwk(NEW, "new")]}
    eventually(lambda: time.sleep(0.2) or (status(client, kid="x") and status(client, NEW, "new") == 200))
    assert issuer.fetches <= 5 + (time.monotonic() - began) / 5


def test_another_way_still_works_while_there_are_no_keys(serve, issuer):
    issuer.answer = Response(status_code=502)
    client = serve(whoami(), proxy_header="X-User", trusted_proxies="127.0.0.1", **issuer.settings)
    assert status(client) == 503
    assert user_of(client, token(OLD, "RS256", "old") | {"X-User": "bob"}) == "bob"


def certificate(key):
    name, day = x509.Name([]), datetime.datetime(2020, 1, 1)
    made = x509.CertificateBuilder(name, name, key.public_key(), 1, day, day).sign(key, hashes.SHA256())
    return made.public_bytes(serialization.Encoding.PEM).decode()


RSA = {"keys": [jwk(OLD, "k", alg="RS256", use="sig")]}
HABITS = {
    "Auth0": (RSA, {"aud": ["api://shop", "https://issuer.test/userinfo"], "sub": "auth0|5f7c"}),
    "Entra": ({"keys": [jwk(OLD, "k", x5t="k")]}, {"iss": "https://sts.test/tenant/", "aud": "api://shop"}),
    "Cognito": (RSA, {"aud": None, "client_id": "footlights", "token_use": "access"}),
    "Clerk": (RSA, {"aud": None, "azp": "https://app.test", "sub": "user_2N"}),
    "Keycloak": (
        {"keys": [jwk(NEW, "k", use="enc", alg="RSA-OAEP"), *RSA["keys"]]},
        {"aud": ["account", "footlights"]},
    ),
    "Firebase": ({"k": certificate(OLD), "next": certificate(NEW)}, {}),
    "Supabase": ({"keys": [jwk(CURVE, "k", key_ops=["verify"], ext=True)]}, {"aud": "authenticated"}),
    "numbers": (RSA, {"sub": 0, "jti": 7}),
}


@pytest.mark.parametrize("name", HABITS)
def test_tokens_in_the_shape_that_providers_give_them(serve, issuer, name):
    issuer.answer, claims = HABITS[name]
    lists = {
        "jwt_issuer": "https://issuer.test, https://sts.test/tenant/",
        "jwt_audience": "footlights,authenticated; api://shop https://app.test",
    }
    client = serve(whoami(), **issuer.settings | lists)
    key, algorithm = (CURVE, "ES256") if name == "Supabase" else (OLD, "RS256")
    named = str(claims.get("sub", "ada"))
    assert client.get(
        f"{client.origin}/apps/main/users/{named}/sessions", headers=token(key, algorithm, "k", **claims)
    ).is_success
    assert status(client, NEW, "k", **claims) == 401


@pytest.mark.parametrize("audience", ["My API, v2", ["x", "My API, v2"], '["x", "My API, v2"]'])
def test_an_audience_is_matched_whole_and_a_mismatch_is_explained_once(serve, audience, caplog):
    client = serve(whoami(), jwt_secret=SECRET, **JWT | {"jwt_audience": audience})
    assert user_of(client, token(aud="My API, v2")) == "ada"
    for claims in ({"aud": "API"}, {"aud": "other", "azp": "My API, v2"}, {"aud": None, "azp": "other"}):
        assert refusal(client.get("contexts", headers=token(**claims))) == STRANGER
    assert caplog.text.count("change FOOTLIGHTS_JWT_AUDIENCE") == 1
