import pytest

from tests.store.hosts.servers import PgBouncer, TlsPostgres


@pytest.fixture(scope="session")
def tls_postgres():
    with TlsPostgres() as server:
        yield server


@pytest.fixture(scope="module")
def pgbouncer(tls_postgres):
    with PgBouncer(tls_postgres) as server:
        yield server
