"""Programs that the tests run against, and that may not be installed."""

import os

import pytest


def need(name, found):
    if not found:
        (pytest.fail if os.environ.get("GRIDHELM_REQUIRE_PEERS") else pytest.skip)(
            f"{name} is not installed; .ci/install-peers installs it"
        )
