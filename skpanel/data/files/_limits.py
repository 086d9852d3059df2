"""The errors for files that are too large or too damaged to read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ..._utils.messages import Either, Text

MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 2**31
MAX_COLUMNS = 10_000


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Turn the exceptions that libraries raise for a damaged file into one helpful ValueError.

    A plain ValueError passes through unchanged, since skpanel's own errors are of that class.
    """
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if type(error) is ValueError:
            raise
        raise ValueError(
            f"The file cannot be read as {kind} ({error}). It may be damaged, protected or of "
            "another kind: save it again, or as CSV."
        ) from error


def check_columns(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"The file has {n_columns:,} columns, over the limit of {MAX_COLUMNS:,}. Keep one row "
            "per visit, and only the columns that the analysis needs."
        )


def check_size(sizes: Iterable[int], limit: int, what: str) -> None:
    """Refuse a file if these `sizes` of its parts, in bytes, add up to more than the `limit`."""
    size = 0
    for part in sizes:
        # Measuring each part takes time, so stop once the file is far past the limit.
        if size > 8 * limit:
            raise too_large(f"The {what} is many times over the limit of {limit:,} bytes.")
        size += part
    if size > limit:
        raise too_large(f"The {what} is {size:,} bytes, over the limit of {limit:,}.")


def too_large(problem: str) -> ValueError:
    cure = Either(
        "Save only the columns that the analysis needs, or load the table yourself and call "
        "panel_from_frame.",
        "Save only the columns that the analysis needs.",
    )
    return ValueError(f"{problem} " + Text(cure))
