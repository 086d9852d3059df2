"""Text from a file, made safe to print."""

import re

# A terminal obeys control characters; the others here break a line or reverse its direction.
COMMANDS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def visible(text: str) -> str:
    """The text with any character that a terminal would obey written out as a Python escape."""
    return COMMANDS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
