import time

PATIENCE_SECONDS = 900


def until(condition):
    """Its first true value. The deadline is only there so that a failure does not hang."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(1)
    return value
