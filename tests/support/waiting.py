import time


def first_true(condition, what=None, *, seconds, every_s):
    """The first true value that `condition` gives. It fails if none comes in time."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        late = f"{what or condition} is still {value!r} after {seconds} s"
        assert time.monotonic() < deadline, late
        time.sleep(every_s)
    return value
