"""How many factors the baseline's panel has, by each criterion."""

import pandas as pd

from macrovol.analysis.report.blocks import Section, Table
from macrovol.analysis.report.subject import Subject

NAMES = {
    "bai-ng": "Bai and Ng (2002), IC p2",
    "alessi-barigozzi-capasso": "Alessi, Barigozzi and Capasso (2010)",
    "ahn-horenstein": "Ahn and Horenstein (2013)",
    "bai-ng-next": "Bai and Ng (2007), by the next eigenvalue",
    "bai-ng-rest": "Bai and Ng (2007), by all further eigenvalues",
    "amengual-watson": "Amengual and Watson (2007)",
}
TEXT = (
    "Static factors are the principal components that the series share. Dynamic factors are the "
    "independent shocks that drive those, and are fewer if some components are only lags of others."
)


def section(subject: Subject) -> Section | None:
    if not (counts := subject.record.get("report", {}).get("factor_counts")):
        return None
    rows = [(NAMES[name], kind, n) for kind, each in counts.items() for name, n in each.items()]
    frame = pd.DataFrame(rows, columns=["Criterion", "Counts", "Factors"])
    table = Table(
        "factor-counts", "The factors in the baseline's series.", frame, {"Factors": ".0f"}
    )
    return Section("The number of factors", [TEXT, table])
