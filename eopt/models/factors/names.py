"""Column names inside formulas and constraints.

Each name is swapped for a plain placeholder before anything is parsed. So a name may hold spaces,
brackets or accents, may be `C`, `I` or `yield`, and is never itself evaluated.
"""

import re
from collections.abc import Iterable

from eopt.errors import InputError
from eopt.tables.cells import tidy
from eopt.tables.columns import find_name, listing, match_name

PLACEHOLDER = re.compile(r"(?<!\w)_v(\d+)_(?!\w)")
QUOTED = r"""'[^']*'|"[^"]*\""""

_OPERATOR_WORDS = {"and", "or", "not", "in", "if", "else"}
_KNOWN_WORDS = _OPERATOR_WORDS | {"pi", "True", "False", "None"}
_KNOWN_WORDS |= {"Sum", "Helmert", "Poly", "Diff", "Treatment"}  # formulaic's contrasts


class Names:
    """Translates between the columns of one table and their placeholders."""

    def __init__(self, columns: Iterable[str]) -> None:
        self.columns = list(columns)

    def placeholder(self, column: str) -> str:
        return f"_v{self.columns.index(column)}_"

    def used(self, text: str) -> list[str]:
        """The columns whose placeholders are in the text, in the table's order."""
        return [self.columns[i] for i in sorted({int(i) for i in PLACEHOLDER.findall(text)})]

    def restore(self, text: str) -> str:
        """The text with each placeholder replaced by its column's name."""
        return PLACEHOLDER.sub(lambda found: self.columns[int(found[1])], text)

    def substitute(self, text: str, owner: str) -> str:
        """The text with each column's name replaced by its placeholder, and ^ by **.

        An unknown name raises `InputError`. `owner` names the table or the grid in that message.
        """
        odd = [tidy(c) for c in self.columns if not re.fullmatch(r"[^\W\d]\w*", tidy(c))]
        odd = sorted((c for c in odd if re.search(r"[^\W\d]", c)), key=len, reverse=True)
        pattern = (
            r"""(?:`|(?P<q>\bQ\(['"]))(?P<ticked>.*?)(?(q)['"]\)|`)"""  # `a b` or Q("a b")
            rf"|(?<![\w.])(?P<odd>{'|'.join(map(re.escape, odd)) or '(?!)'})(?!\w)"
            rf"|{QUOTED}"
            r"|(?<![\w.])(?P<word>[^\W\d]\w*)(?!\w)"
            r"|\^"
        )

        def swap(found: re.Match[str]) -> str:
            if found["ticked"] is not None:
                return self.placeholder(find_name(found["ticked"], self.columns, owner))
            if found["odd"]:
                self._refuse_two_readings(found["odd"])
                return self.placeholder(find_name(found["odd"], self.columns, owner))
            if found["word"]:
                return self._word(found, owner)
            return "**" if found[0] == "^" else found[0]

        return re.sub(pattern, swap, tidy(text), flags=re.IGNORECASE)

    def _word(self, found: re.Match[str], owner: str) -> str:
        """The placeholder for a word that names a column, or the word itself if it is syntax."""
        word, before, after = found[0], found.string[: found.start()], found.string[found.end() :]
        if word.lower() in _OPERATOR_WORDS and word not in set(self.columns) - _OPERATOR_WORDS:
            return word.lower()
        if after.startswith("("):
            return word
        if word in ("np", "contr") and after.startswith("."):
            return word
        column = match_name(word, self.columns)
        if word in _KNOWN_WORDS and column != word:
            return word
        if re.match(r"\s*=(?!=)", after) and re.search(r"(,|(?<!not)(?<=\w)\()\s*$", before):
            return word  # a keyword argument
        if column is None:
            hint = " (a level goes in quotes)" if re.search(r"(=|\bin\W+)\s*$", before) else ""
            raise InputError(f"{word!r} is not in {owner}, which has {listing(self.columns)}{hint}")
        return self.placeholder(column)

    def _refuse_two_readings(self, name: str) -> None:
        """Refuse a name such as a-b if there are also columns a and b, since it is ambiguous."""
        parts = [part.strip() for part in re.split(r"[-+*/:]", name)]
        if len(parts) > 1 and all(part in self.columns for part in parts):
            raise InputError(
                f"{name} is both a column and an expression: write `{name}` for the column, "
                "or change the spaces around the operator for the expression"
            )
