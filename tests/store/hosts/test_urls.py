"""Each URL connects as psql does with it, or with libpq's spelling of it."""

import os
import socket
import subprocess
import traceback

import pytest
from redis import Redis
from sqlalchemy import text

from footlights import ConfigError, Settings
from footlights.store.databases.opening import open_database
from footlights.store.urls import postgres, redis
from tests.store.hosts.servers import ENCODED, PASSWORD
from tests.tasks.cluster.servers import program

WHO_AND_HOW = """
    SELECT concat_ws(' ', session_user, current_database(), ssl, version, current_schema, inet_server_port(),
        current_setting('statement_timeout'), current_setting('application_name'))
    FROM pg_stat_ssl WHERE pid = pg_backend_pid()
"""
URL = "postgresql://app:{password}@localhost:{port}/shop"
JDBC = "jdbc:postgresql://localhost:{port}/shop?user=app&password={password}"
CHECKED = URL + "?sslmode=verify-full&sslrootcert={certificate}"
IN_CHAT = URL + "?options=-csearch_path%3D%22Chat%22"


@pytest.fixture
def fill(tls_postgres, monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("SSL_CERT_FILE", str(tls_postgres.certificate))
    quoted = "'" + PASSWORD.replace("'", "\\'") + "'"
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        values = {"password": ENCODED, "raw": PASSWORD, "quoted": quoted, "closed": closed.getsockname()[1]}
        yield lambda url: url.format(**vars(tls_postgres), **values)


def psql(url):
    command = [program("psql"), "-XAtw", "-d", url, "-c", WHO_AND_HOW]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stdout.strip().replace("psql", "footlights") if done.returncode == 0 else None


async def ours(url):
    database = await open_database(Settings(database_url=url))
    try:
        return await database.read(lambda connection: connection.scalar(text(WHO_AND_HOW)))
    finally:
        await database.close()


@pytest.mark.parametrize(
    "url",
    [
        URL,
        CHECKED,
        URL + "?sslmode=require&channel_binding=require",
        URL + "?sslmode=disable&connect_timeout=10&application_name=a%20b+c",
        URL + "?ssl=true&ssl_max_protocol_version=TLSv1.2",
        URL + "?keepalives=1&keepalives_idle=30&keepalives_count=3&tcp_user_timeout=9000",
        URL + "?options=-c%20statement_timeout%3D7s%20--search-path%3D%22Chat%22",
        "postgres://app:{password}@127.0.0.1:{closed},localhost:{port}/shop?target_session_attrs=read-write",
        "postgresql:///shop?host=127.0.0.1,localhost&port={closed},{port}&user=app&password={password}",
        "postgresql://app@/shop?host={folder}&port={port}",
        "host=localhost port = {port} dbname=shop user=app password={quoted} sslmode=require",
    ],
)
async def test_what_libpq_reads_means_the_same_here(fill, url):
    expected = psql(fill(url))
    assert expected
    assert await ours(fill(url)) == expected


@pytest.mark.parametrize(
    ("url", "meaning"),
    [
        (f' "{URL}" ', URL),
        (f"psql '{URL}?sslmode=require&channel_binding=require'", URL),
        (URL.replace("{password}", "{raw}"), URL),
        (URL.replace("postgresql", "postgresql+asyncpg") + "?ssl=require", URL),
        (URL + "?ssl=false", URL + "?sslmode=disable"),
        (URL + "?sslmode=Disable& ssl=true &", URL),
        (URL + "?sslrootcert=system", CHECKED),
        (URL + "?pgbouncer=true&connection_limit=1&schema=Chat&supa=base-pooler.x&sslaccept=strict", IN_CHAT),
        (URL + "?statement_timeout=7s", URL + "?options=-cstatement_timeout%3D7s"),
        (URL + "?options=-c+statement_timeout%3D7s", URL + "?options=-cstatement_timeout%3D7s"),
        (
            JDBC + "&ssl=true&sslrootcert={certificate}&currentSchema=%22Chat%22",
            IN_CHAT,
        ),
        (
            JDBC + "&ApplicationName=till&tcpKeepAlive=true&targetServerType=any",
            URL + "?application_name=till",
        ),
        ("postgresql://app:{password}@/shop?host=127.0.0.1:{closed}&host=localhost:{port}", URL),
        (
            "postgresql+pg8000://app@/shop?unix_sock={folder}/.s.PGSQL.{port}",
            "host={folder} port={port} dbname=shop user=app",
        ),
        ('Server=localhost;Database=shop;Port={port};User Id=app;Password="{raw}";Ssl Mode=Require;', URL),
    ],
)
async def test_other_spellings_mean_what_they_should(fill, url, meaning):
    assert await ours(fill(url)) == psql(fill(meaning))


@pytest.mark.parametrize(
    ("url", "reason"),
    [
        (URL + "?channel_binding=require&sslmode=disable", "channel binding"),
        ("postgresql://trusted@localhost:{port}/shop?channel_binding=require", "channel binding"),
        ("postgresql://trusted@localhost:{port}/shop?require_auth=scram-sha-256", "auth"),
        ("postgresql://plain@localhost:{port}/shop?ssl=require", "rejects"),
        ("postgresql://plain@localhost:{port}/shop?sslmode=prefer&ssl=true", "rejects"),
        (CHECKED.replace("localhost", "127.0.0.1"), "does not match host name"),
        (CHECKED.replace("{certificate}", "{stranger}"), "certificate verify failed"),
        (URL.replace("localhost", "127.0.0.1") + "?sslrootcert=system", "does not match host name"),
        (URL.replace("localhost", "127.0.0.1") + "?sslaccept=strict", "does not match host name"),
        (URL + "?sslrootcert=system&sslmode=require", "needs sslmode=verify-full"),
        (URL + "?sslmode=verify-full", "root certificate"),
        (JDBC + "&ssl=true", "root certificate"),
        (JDBC + "&sslfactory=com.example.Pinned", "cannot be honoured"),
        (URL + "?sslmod=verify-full", '"sslmod"'),
        (URL + "?sslmode=verify-ful", "must be one of"),
        (URL + "?sslmode", "cannot be read"),
        (URL + "?target_session_attrs=standby", "standby"),
        (URL + "?connect_timeout=5;password={password}", "connect_timeout"),
        (URL.replace("{password}", "{password}x"), "password authentication failed"),
        ("postgresql://app:{password}@localhost:port/shop", "cannot be read"),
        ("host=localhost port={port} user=app password=one s3cr3t", "libpq cannot read it"),
    ],
)
async def test_what_cannot_be_honoured_stops_the_start_and_shows_no_password(fill, url, reason):
    assert "=system" in url or psql(fill(url)) is None  # Before version 16, psql takes that for a file.
    with pytest.raises(ConfigError, match=reason) as refusal:
        await ours(fill(url))
    assert "s3cr3t" not in "".join(traceback.format_exception(refusal.value))


def test_an_option_that_routes_is_sent_as_the_connection_starts():
    target = postgres.read("postgresql://me@eu:pw@[::1]/db?options=endpoint%3Dep-1%20-c%20work_mem%3D1GB")
    assert (target.options["options"], target.settings) == ("endpoint=ep-1", {"work_mem": "1GB"})
    assert (target.options["user"], target.options["host"]) == ("me@eu", "::1")


@pytest.mark.parametrize(
    ("url", "tls", "expected"),
    [
        (" 'redis://cache/2' ", False, {"host": "cache", "port": 6379, "db": 2, "password": None}),
        ("redis://:a/b+c=#?@cache:1", False, {"host": "cache", "port": 1, "password": "a/b+c=#?"}),
        ("redis://word@cache?family=0", False, {"username": None, "password": "word"}),
        ("valkeys://me:a%40b@[::1]:2", True, {"host": "::1", "username": "me", "password": "a@b"}),
        ("redis://cache?ssl=true", True, {"check_hostname": True}),
        ("rediss://cache?ssl_cert_reqs=CERT_NONE", True, {"cert_reqs": 0}),
        ("redis-cli --tls -u redis://default:word@cache:3", True, {"port": 3, "password": "word"}),
        ("cache:6380,password=a/b=,ssl=True,abortConnect=False", True, {"port": 6380, "password": "a/b="}),
    ],
)
def test_redis_urls(url, tls, expected):
    unopened = Redis.from_url(redis.read(url)).connection_pool.make_connection()
    assert (type(unopened).__name__ == "SSLConnection") == tls
    assert {name: getattr(unopened, name) for name in expected} == expected


@pytest.mark.parametrize(
    "rest",
    ["?ssl_cert_reqs=required", "?ssl=maybe", "?tsl=true", "?ssl=1&ssl_cert_reqs=always", "/o", "x"],
)
async def test_a_redis_url_that_cannot_be_honoured_stops_the_start(open_log, fill, rest):
    with pytest.raises(ConfigError, match="FOOTLIGHTS_REDIS_URL") as refusal:
        await open_log(redis_url=fill("redis://:{password}@127.0.0.1:{closed}") + rest)
    assert "s3cr3t" not in "".join(traceback.format_exception(refusal.value))
