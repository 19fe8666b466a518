"""PostgreSQL, Redis and replicas that belong to one test run, and so may be stopped, frozen and killed."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path
from uuid import uuid4

import asyncpg
from redis import Redis, RedisError

from tests.support.servers import Process, eventually, free_port
from tests.support.services import execute


class NotInstalledError(Exception):
    pass


def program(name):
    # Debian keeps PostgreSQL's server programs off the path.
    versions = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [os.environ["PATH"], "/usr/sbin", *map(str, versions)]
    if found := shutil.which(name, path=os.pathsep.join(folders)):
        return found
    raise NotInstalledError(f"{name} is not installed")


class Server:
    """Runs inside a `with` block, in a temporary folder and on a free loopback port."""

    user = None
    stop_signal = signal.SIGTERM

    def __init__(self):
        self.port = free_port()
        self._popen = None

    def prepare(self):
        pass

    def spawn(self, command):
        with (self.folder / "log").open("a") as log:
            return subprocess.Popen(command, cwd=self.folder, user=self.user, stdout=log, stderr=log)

    def start(self):
        self._popen = self.spawn(self.command)
        eventually(lambda: self._popen.poll() is not None or self.answers(), 60)
        assert self._popen.poll() is None, (self.folder / "log").read_text()

    def stop(self):
        if self._popen:
            self._popen.send_signal(self.stop_signal)
            self._popen.wait()

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="footlights-"))
        try:
            self.prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)


class PostgresServer(Server):
    user = "postgres" if os.geteuid() == 0 else None  # It will not run as root.
    stop_signal = signal.SIGQUIT  # No checkpoint, so that the next start is that after a crash.

    @property
    def command(self):
        return [program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]

    def prepare(self):
        options = ["--auth=trust", "--username=postgres", "--encoding=UTF8", "--no-locale", "--no-sync"]
        command = [program("initdb"), *options, "data"]
        if self.user:
            shutil.chown(self.folder, self.user)
        assert self.spawn(command).wait() == 0, (self.folder / "log").read_text()

    def url(self, database="postgres"):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        name = f"test_{uuid4().hex}"
        execute(self.url(), f"CREATE DATABASE {name}")
        return self.url(name)

    def answers(self):
        try:
            return bool(execute(self.url(), "SELECT 1"))
        except (OSError, asyncpg.PostgresError):
            return False


class RedisServer(Server):
    @property
    def command(self):
        return [program("redis-server"), "--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]

    @property
    def url(self):
        return f"redis://127.0.0.1:{self.port}"

    def answers(self):
        try:
            with Redis.from_url(self.url) as client:
                return client.ping()
        except RedisError:
            return False

    def subscribers(self):
        with Redis.from_url(self.url) as client:
            return len(client.client_list("pubsub"))


def replica(agents, cwd, **settings):
    """`footlights serve`, starting. Enter it to wait until it is ready."""
    env = {f"FOOTLIGHTS_{name.upper()}": str(value) for name, value in settings.items()}
    return Process("serve", agents, cwd=cwd, env=env)
