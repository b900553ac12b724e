"""The sections of a report, in order. A new model or analysis adds its own here."""

from collections.abc import Callable

from macrovol.analysis.report.blocks import Section
from macrovol.analysis.report.sections import (
    class_effects,
    classification,
    comparisons,
    convergence,
    factor_effects,
    fit,
    montecarlo,
    named_shocks,
    provenance,
    responses,
    revisions,
    sectors,
    shock_effects,
    uncertainty,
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
    factor_effects.section,
    class_effects.section,
    fit.section,
    comparisons.section,
    responses.section,
    named_shocks.section,
    shock_effects.section,
    sectors.section,
    convergence.section,
    provenance.section,
]
