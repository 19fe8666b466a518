"""Python's end of host.mjs."""

import json
import os
import select
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from uuid import uuid4

HERE = Path(__file__).parent
SECONDS_PER_CALL = 60


class Node:
    """One Node process, started on first use, and again if a call left it stuck."""

    def __init__(self):
        self._process = None

    def open(self, driver, **options):
        """Construct a driver, as a `call(method, **options)` that gives its result and what it printed."""
        key = uuid4().hex
        self._exchange(id=key, driver=driver, options=options)
        return partial(self._call, key)

    def close(self):
        if process := self._process:
            self._process = None
            process.kill()
            process.communicate()

    def _call(self, key, method, **options):
        return self._exchange(id=key, method=method, options=options)

    def _exchange(self, **request):
        process = self._process = self._process or _start()
        try:
            process.stdin.write(json.dumps(request).encode() + b"\n")
            process.stdin.flush()
            assert select.select([process.stdout], [], [], SECONDS_PER_CALL)[0], f"no answer to {request}"
            line = process.stdout.readline()
            assert line, f"Node exited during {request}"
        except BaseException:
            self.close()
            raise
        answer = json.loads(line)
        assert "crash" not in answer, answer["crash"]
        return answer.get("result"), answer["printed"]


def _start():
    # `make test` puts a Node beside Python when the machine has none that will do.
    node = shutil.which("node", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
    assert node, "Node is not installed: run `make test`"
    assert (HERE / "node_modules").is_dir(), "the clients are not installed: run `make test`"
    return subprocess.Popen([node, HERE / "host.mjs"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
