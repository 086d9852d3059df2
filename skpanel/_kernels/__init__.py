"""Compiled kernels: arrays in, arrays out. Callers guarantee shapes and index ranges."""

from importlib.util import find_spec

if find_spec(f"{__name__}.records") is None:
    raise ImportError(
        "skpanel's kernels are not built in this source tree. Build them with "
        "`pip install -e .` in the folder that holds pyproject.toml, or leave that folder "
        "to use an installed copy."
    )
