"""The Griffe extension that turns our plain docstrings into Markdown."""

import re
from typing import Any

import griffe

# A line that starts the description of one or more arguments or fields: "tol: the gap to reach."
ENTRY = re.compile(r"^([A-Za-z_]\w*(?:, \w+)*): ", re.MULTILINE)


class PlainDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            summary, *rest = map(_escaped, obj.docstring.value.split("\n\n"))
            obj.docstring.value = "\n\n".join([summary, *map(_with_entries, rest)])


def _escaped(paragraph: str) -> str:
    """Outside code, the * of λ* and the brackets of [a][b] mean themselves."""
    if paragraph.startswith("    "):
        return paragraph
    return re.sub(r"(`[^`]*`)|[*\[\]]", lambda found: found[1] or "\\" + found[0], paragraph)


def _with_entries(paragraph: str) -> str:
    """A paragraph of "name: text" lines as a definition list."""
    return ENTRY.sub(r"\n`\1`\n:   ", paragraph) if ENTRY.match(paragraph) else paragraph
