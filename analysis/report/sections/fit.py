"""Information criteria."""

import math

import pandas as pd

from macrovol.analysis.report.blocks import Section, Table
from macrovol.analysis.report.subject import Subject

COLUMNS = {
    "dic": "DIC",
    "dic_parameters": "p DIC",
    "waic": "WAIC",
    "waic_parameters": "p WAIC",
    "waic_se": "s.e.",
    "deviance_mcse": "MC error",
}
NOISE = 3  # Monte Carlo errors
GAP = "WAIC less the best"


def section(subject: Subject) -> Section | None:
    entries = [entry for entry in subject.complete if "waic" in entry.attrs["scores"]]
    if not entries:
        return None
    table = pd.DataFrame([entry.attrs["scores"] for entry in entries], columns=list(COLUMNS))
    table = table.rename(columns=COLUMNS)
    table.insert(0, "Run", [entry.marked_label for entry in entries])
    data = entries[0].attrs["data_hash"]
    rivals = table["WAIC"][[e.converged and e.attrs["data_hash"] == data for e in entries]]
    text = (
        "Both criteria are on the deviance scale, so lower is better, and p is the effective "
        "number of parameters. They condition on the latent paths, which favours models with "
        "more of them. The Monte Carlo error comes from the spread between chains."
    )
    findings = []
    if len(rivals) > 1:
        table[GAP] = rivals - rivals.min()
        text += " The last column ranks the converged runs that have the same data as the first."
        best, second = rivals.nsmallest(2).index
        noise = NOISE * math.hypot(*table["MC error"][[best, second]])
        doubt = " That is within Monte Carlo error." if table[GAP][second] < noise else ""
        if entries[best].convergence["cautions"]:
            doubt += " Its chains disagree about some parameters, which can move its score."
        findings.append(
            f"Of {len(rivals)} specifications on the same data, {table['Run'][best]} has the "
            f"lowest WAIC, {table[GAP][second]:,.0f} below {table['Run'][second]}.{doubt}"
        )
    formats = dict.fromkeys([*COLUMNS.values(), GAP], ",.0f")
    criteria = Table("criteria", "DIC and WAIC.", table, formats, folded=len(table) > 30)
    return Section("Fit", [text, criteria], findings)
