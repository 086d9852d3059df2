"""A progress display for work whose length is not known beforehand."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

# The display appears after PATIENCE seconds, and is refreshed every TICK seconds.
PATIENCE, TICK = 2.0, 0.5


@contextmanager
def running_clock(task: str, is_shown: bool) -> Iterator[Callable[[str], None]]:
    """Show the name of the task and the time so far, on standard error.

    It yields a function that changes the name, for when the next task begins.
    """
    if not is_shown:
        yield lambda task: None
        return
    is_done = threading.Event()
    options = {"bar_format": "{desc} [{elapsed}]", "miniters": 0, "mininterval": 0, "leave": False}
    with tqdm(desc=task, delay=PATIENCE, **options) as line:

        def tick() -> None:
            while not is_done.wait(TICK):
                line.update(0)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield lambda task: line.set_description_str(task, refresh=False)
        finally:
            is_done.set()
            ticker.join()
