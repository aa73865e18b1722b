"""Waiting for something that can only be looked at."""

import time
from collections.abc import Iterator


def polls(seconds: float, nap: float = 1.0) -> Iterator[None]:
    """Yield at once, and again after each nap, until the time is up."""
    deadline = time.monotonic() + seconds
    yield
    while time.monotonic() < deadline:
        time.sleep(nap)
        yield
