import time


def wait_for(condition, seconds=30, what=lambda: ""):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s {what()}"
        time.sleep(0.02)
    return value
