import time

TIMEOUT_SECONDS = 900


def wait_until(condition):
    """Return the first true value of `condition`. The deadline keeps a failure from hanging."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never became true"
        time.sleep(1)
    return value
