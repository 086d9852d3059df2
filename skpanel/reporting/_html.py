"""The report as one page that needs no other file."""

import base64
from importlib.resources import files
from pathlib import Path

from .._utils.optional import require
from .._utils.text import visible
from ._document import Document


def write_page(document: Document, path: Path) -> None:
    jinja2 = require("jinja2", "A report", "report")
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["as_url"] = _as_url
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = environment.from_string(source).render(document=document)
    path.write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")


def _printable(value: object) -> object:
    """A value for the page's template, with any control characters written out visibly.

    Anything but text is returned unchanged. So is the HTML from a template macro, whose values have
    been through this function already.
    """
    return _by_line(value) if isinstance(value, str) and not hasattr(value, "__html__") else value


def _by_line(text: str) -> str:
    return "\n".join(map(visible, text.split("\n")))


def _as_url(svg: str) -> str:
    """The drawing as the URL of an image, in which it can run no script and has its own ids."""
    encoded = base64.b64encode(_by_line(svg).encode(errors="backslashreplace"))
    return f"data:image/svg+xml;base64,{encoded.decode()}"
