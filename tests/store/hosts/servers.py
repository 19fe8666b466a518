"""A PostgreSQL with TLS and passwords, and a PgBouncer, that belong to one test run."""

import datetime
import shutil
import signal
from urllib.parse import quote

import asyncpg
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.services import execute
from tests.tasks.cluster.servers import PostgresServer, Server, program

PASSWORD = "s3cr3t/+ @:?#%&'é"
ENCODED = quote(PASSWORD, safe="")


def write_certificate(path):
    """A self-signed one for `localhost`, with its key beside it."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string(f"CN={path.stem}")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))
    form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.with_suffix(".key").write_bytes(key.private_bytes(*form))
    path.with_suffix(".key").chmod(0o600)


class TlsPostgres(PostgresServer):
    """`app` needs `PASSWORD`. `trusted` needs none, and `plain` is refused TLS."""

    @property
    def command(self):
        options = ["ssl=on", "fsync=off", f"unix_socket_directories={self.folder}"]
        return [*super().command, *(f"--{option}" for option in options)]

    def prepare(self):
        super().prepare()
        self.certificate, self.stranger = self.folder / "data/server.crt", self.folder / "stranger.crt"
        for path in (self.certificate, self.stranger):
            write_certificate(path)
        if self.user:
            shutil.chown(self.certificate.with_suffix(".key"), self.user)
        rules = ["hostssl all plain all reject", "host all app all scram-sha-256", "host all all all trust"]
        (self.folder / "data/pg_hba.conf").write_text("\n".join([*rules, "local all all trust"]))

    def __enter__(self):
        super().__enter__()
        quoted = PASSWORD.replace("'", "''")
        execute(self.url(), f"CREATE USER app PASSWORD '{quoted}'")
        for user in ("trusted", "plain"):
            execute(self.url(), f"CREATE USER {user} IN ROLE app")
        execute(self.url(), "CREATE DATABASE shop OWNER app")
        execute(self.url("shop"), 'CREATE SCHEMA "Chat" AUTHORIZATION app')
        return self


class PgBouncer(Server):
    """With its default settings. Each mode is a database of that name, and all lead to one real database."""

    user = PostgresServer.user
    stop_signal = signal.SIGKILL

    def __init__(self, postgres):
        super().__init__()
        self.direct_url = postgres.new_database()
        self._target = f"host=127.0.0.1 port={postgres.port} dbname={self.direct_url.rpartition('/')[2]}"

    @property
    def command(self):
        return [program("pgbouncer"), "pgbouncer.ini"]

    def prepare(self):
        self.folder.chmod(0o755)
        (self.folder / "users").write_text('"postgres" ""')
        # Two sessions, taken in turn, so that no client meets the same one twice running.
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\nsession = {self._target} pool_mode=session\n"
            f"transaction = {self._target} pool_mode=transaction pool_size=2\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = trust\nauth_file = users\nserver_round_robin = 1\n"
        )

    def url(self, mode):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{mode}"

    def answers(self):
        try:
            return bool(execute(self.url("session"), "SELECT 1"))
        except (OSError, asyncpg.PostgresError):
            return False
