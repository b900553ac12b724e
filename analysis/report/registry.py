"""The sections of a report, in order. A new model or analysis adds its own here."""

from collections.abc import Callable

from macrovol.analysis.report.blocks import Section
from macrovol.analysis.report.sections import (
    classification,
    comparisons,
    convergence,
    decompositions,
    fit,
    montecarlo,
    named_shocks,
    provenance,
    responses,
    revisions,
    sectors,
    uncertainty,
    variance_shares,
    variants,
    volatilities,
)
from macrovol.analysis.report.subject import Subject

SECTIONS: list[Callable[[Subject], Section | None]] = [
    montecarlo.section,
    uncertainty.section,
    revisions.section,
    variants.section,
    volatilities.section,
    classification.section,
    named_shocks.section,
    responses.section,
    variance_shares.section,
    decompositions.section,
    fit.section,
    comparisons.section,
    sectors.section,
    convergence.section,
    provenance.section,
]
