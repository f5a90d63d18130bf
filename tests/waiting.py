"""Waiting for another thread or process, which tests do instead of sleeping."""

import time

TIMEOUT_S = 120
"""For every wait. It only ends a test that has failed, so it allows for a very busy machine."""


def wait_for(condition, seconds=TIMEOUT_S, what=lambda: ""):
    """Poll `condition` and return its first true value. A timeout's message includes `what()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s {what()}"
        time.sleep(0.02)
    return value
