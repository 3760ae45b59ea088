"""E-optimal experimental designs. docs/api.md is the reference.

Names load on first use, so that `eopt --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eopt.errors import (
    CertificateError,
    ConflictError,
    ConvergenceWarning,
    EoptError,
    InputError,
    RankError,
    SolverError,
)

if TYPE_CHECKING:
    from eopt.candidates import Candidates
    from eopt.design import Design, Progress, evaluate, solve
    from eopt.exact import ExactDesign, exact_design
    from eopt.proof.certificate import Certificate, certify, verify
    from eopt.proof.removal import RemovalCertificate, certify_removal
    from eopt.screening.screen import Screening, screen

__version__ = "0.3.0"

_HOMES = {
    "Candidates": "candidates",
    "Design": "design",
    "Progress": "design",
    "evaluate": "design",
    "solve": "design",
    "ExactDesign": "exact",
    "exact_design": "exact",
    "Certificate": "proof.certificate",
    "certify": "proof.certificate",
    "verify": "proof.certificate",
    "RemovalCertificate": "proof.removal",
    "certify_removal": "proof.removal",
    "Screening": "screening.screen",
    "screen": "screening.screen",
}

__all__ = [
    "Candidates",
    "Certificate",
    "CertificateError",
    "ConflictError",
    "ConvergenceWarning",
    "Design",
    "EoptError",
    "ExactDesign",
    "InputError",
    "Progress",
    "RankError",
    "RemovalCertificate",
    "Screening",
    "SolverError",
    "certify",
    "certify_removal",
    "evaluate",
    "exact_design",
    "screen",
    "solve",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eopt' has no attribute {name!r}")
    return getattr(import_module(f"eopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
