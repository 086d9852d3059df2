"""Seeded repetitions in parallel, with the same results for any number of workers."""

import math
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache, partial
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import ThreadingBackend, get_active_backend
from numpy.typing import NDArray
from sklearn import config_context, get_config
from sklearn.utils import check_random_state
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .typing import Seed

Result = TypeVar("Result")
Other = TypeVar("Other")
Generators = Iterable[np.random.Generator]

BATCHES_PER_WORKER = 6


@cache
def _pools(api: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=api)


class _OneBlasThread:
    """A context in which linear algebra stays on one thread, however many threads enter it.

    Our matrices are thin: BLAS threads cost more than they gain, and change the rounding.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                # threadpoolctl's own context costs a twentieth of a small fit.
                self._before = [(blas, blas.num_threads) for blas in _pools("blas").lib_controllers]
                for blas, _ in self._before:
                    blas.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for blas, threads in self._before:
                    blas.set_num_threads(threads)


one_blas_thread = _OneBlasThread()


def side_by_side(
    first: Callable[[], Result], second: Callable[[], Other], *, if_worthwhile: bool
) -> tuple[Result, Other]:
    """Run two independent tasks, on two threads if that is worthwhile and allowed.

    It is allowed when scikit-learn's own loops may use several threads. So ``OMP_NUM_THREADS``,
    threadpoolctl and joblib's limits inside a worker all apply.
    """
    if not if_worthwhile or _threads_allowed() == 1:
        return first(), second()
    with ThreadPoolExecutor(2) as pool:
        of_first = pool.submit(first)
        of_second = pool.submit(second)
        return of_first.result(), of_second.result()


def _threads_allowed() -> int:
    return min((pool["num_threads"] for pool in _pools("openmp").info()), default=1)


def as_generator(random_state: Seed) -> np.random.Generator:
    """A generator from None, a seed, a RandomState or a Generator."""
    if random_state is None or isinstance(random_state, int | np.integer | np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))


def repeat(
    job: Callable[[np.random.Generator], Result],
    times: int,
    *,
    n_jobs: int | None,
    random_state: Seed,
    verbose: int,
) -> list[Result]:
    """Call `job` this many `times`, each with a random generator of its own, and list the results.

    The calls are made in batches, so that the job is sent to a worker only once for each batch.
    """
    size = 1 if verbose and effective_n_jobs(n_jobs) == 1 else times
    return repeat_in_batches(
        partial(_one_by_one, job),
        times,
        size,
        n_jobs=n_jobs,
        random_state=random_state,
        verbose=verbose,
    )


def _one_by_one(job: Callable[[np.random.Generator], Result], rngs: Generators) -> list[Result]:
    return [job(rng) for rng in rngs]


def repeat_in_batches(
    job: Callable[[Generators], list[Result]],
    times: int,
    size: int,
    *,
    n_jobs: int | None,
    random_state: Seed,
    verbose: int,
    releases_gil: bool = False,
) -> list[Result]:
    """Run `times` seeded repetitions in parallel batches, and list their results in order.

    `job` takes up to `size` random generators, one for each repetition, and returns a result for
    each. A job that `releases_gil` runs on threads, unless the user has named another backend.
    """
    seeds = as_generator(random_state).integers(2**63, size=2)
    # A SeedSequence would split the seeds into these 32-bit words. Doing so once here halves the
    # cost of making each generator.
    entropy = seeds.astype("<u8").view("<u4").astype(np.uint32)
    workers = effective_n_jobs(n_jobs)
    on_threads = releases_gil and isinstance(get_active_backend("threads")[0], ThreadingBackend)
    size = min(size, math.ceil(times / (workers * (2 if on_threads else BATCHES_PER_WORKER))))
    batches = (range(first, min(first + size, times)) for first in range(0, times, size))
    run = partial(_run_batch, job, entropy, get_config())
    results: list[Result] = []
    # Entered here too, so that batches in this process need not each set the limit.
    with one_blas_thread, tqdm(total=times, disable=not verbose, desc="Resampling") as bar:
        spread = _on_threads if on_threads and workers > 1 else _through_joblib
        with closing(spread(run, batches, n_jobs)) as finished:
            for batch in finished:
                results.extend(batch)
                bar.update(len(batch))
    return results


def _through_joblib(
    run: Callable[[range], Result], batches: Iterable[range], n_jobs: int | None
) -> Generator[Result, None, None]:
    try:
        parallel = Parallel(n_jobs=n_jobs, batch_size=1, return_as="generator")
    except ValueError:
        # Some backends return only when all is done, which leaves the progress bar nothing to show.
        parallel = Parallel(n_jobs=n_jobs, batch_size=1)
    yield from parallel(map(delayed(run), batches))


def _on_threads(
    run: Callable[[range], Result], batches: Iterable[range], n_jobs: int | None
) -> Generator[Result, None, None]:
    """Run the batches on a pool of threads, and yield their results in order.

    joblib's own threads are not used, because it looks for results only every 10 ms, which is much
    of the time that a trial's whole analysis takes.
    """
    pool = ThreadPoolExecutor(effective_n_jobs(n_jobs))
    try:
        yield from pool.map(run, batches)
    finally:
        # An interrupt may come while `map` still hands out batches, and it would not cancel those.
        pool.shutdown(cancel_futures=True)


def seed_of(rng: np.random.Generator) -> np.random.SeedSequence:
    """The seed of a job's generator, from which the same random numbers can be drawn again."""
    seed = rng.bit_generator.seed_seq
    assert isinstance(seed, np.random.SeedSequence)
    return seed


def repetition(rng: np.random.Generator) -> int:
    """The number, from 0, of the repetition for which `repeat` made this random generator."""
    return seed_of(rng).spawn_key[0]


def _run_batch(
    job: Callable[[Generators], list[Result]],
    entropy: NDArray[np.uint32],
    config: dict[str, object],
    batch: range,
) -> list[Result]:
    seeds = (np.random.SeedSequence(entropy, spawn_key=(k,)) for k in batch)
    with one_blas_thread, config_context(**config):
        return job(map(np.random.default_rng, seeds))
