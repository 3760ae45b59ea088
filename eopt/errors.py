"""The errors and the one warning that eopt raises."""

from collections.abc import Sequence


class EoptError(Exception):
    """The base of every error that eopt raises on purpose."""


class InputError(EoptError, ValueError):
    """The input cannot be used; the message names the cause."""


class RankError(InputError):
    """No design on these candidates can estimate the parameters.

    `columns` holds one tuple of 0-based column indices for each linear dependence found.
    `nearly` is true if a dependence is known to be close but not exact.
    """

    def __init__(
        self, message: str, columns: tuple[tuple[int, ...], ...] = (), nearly: bool = False
    ) -> None:
        super().__init__(message)
        self.columns, self.nearly = columns, nearly


class ConflictError(InputError):
    """No design meets the constraints.

    `constraints` holds the 0-based positions, in the list that was given, of those in conflict.
    `caps` is true if the caps are part of the conflict.
    """

    def __init__(self, message: str, constraints: tuple[int, ...] = (), caps: bool = False) -> None:
        super().__init__(message)
        self.constraints, self.caps = constraints, caps


class CertificateError(InputError):
    """A certificate is unreadable, or does not prove what it states."""


class SolverError(EoptError):
    """A numerical back end is missing, unlicensed or gave no usable answer."""


class ConvergenceWarning(UserWarning):
    """The solver stopped short of the tolerance. Its value and bound still hold."""


def first_few(texts: Sequence[str], most: int = 5) -> str:
    """For a message: the first of the texts, and how many more there are."""
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")
