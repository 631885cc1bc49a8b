"""The `gridhelm` command as a process, started and stopped as a user does."""

import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import pytest

# On a busy machine, the server may drop an idle connection just as a client takes it up again.
CLOSE = {"Connection": "close"}


@contextmanager
def running(*arguments, stop=signal.SIGTERM):
    command = [sys.executable, "-c", "from service.cli.main import main; main()", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            yield process
            process.send_signal(stop)
            process.farewell = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in process.farewell) == (0, False), process.farewell


def api_url(process):
    urls = (found[1] for line in process.stdout if (found := re.search(r"(http://\S+)/docs", line)))
    return next(urls, None) or pytest.fail("the command ended before it served the API")


def get(url, route):
    return httpx.get(f"{url}/api/v1/{route}", trust_env=False, timeout=60).json()


def eventually(look, condition=bool, tries=1200):
    for _ in range(tries):
        if condition(seen := look()):
            return seen
        time.sleep(0.1)
    pytest.fail(f"it stayed at {seen}")


def status_once(url, condition):
    return eventually(lambda: get(url, "status"), condition)


def all_good(status):
    return {reading["quality"] for reading in status["readings"].values()} == {"good"}
