"""Estimated hyperparameters, and conjugate VARs ranked by their marginal likelihood."""

import hashlib
import math

import pandas as pd

from macrovol.analysis.report.blocks import Block, Section, Table, band_text
from macrovol.analysis.report.subject import Entry, Subject, span
from macrovol.models.bvar.settings import BvarSettings, SecondStageSettings

SCORE, GAP = "Log marginal likelihood", "Less the best"
HYPERPARAMETERS = {
    "tightness": "Tightness",
    "cross_tightness": "Cross tightness",
    "sum_of_coefficients": "Sum of coefficients",
    "single_unit_root": "Single unit root",
    "pandemic_decay": "Pandemic's decay",
}
MOST_ROWS, MOST_GROUPS = 30, 4
TEXT = (
    "The marginal likelihood is the chance that a VAR, with its prior, gave to the data, and it "
    "scores one-step forecasts made through the sample. Higher is better: a gap of 3 means odds of "
    "20 to 1. Only VARs of the same data are ranked, on the periods that the longest lags leave."
)


def _hyperparameters(subject: Subject) -> list[Block]:
    rows = []
    for entry in subject.complete:
        row = {
            heading: band_text(subject.summary(entry, name))
            for name, heading in HYPERPARAMETERS.items()
            if entry.has(name)
        }
        if entry.has("pandemic_scales"):
            medians = subject.summary(entry, "pandemic_scales")["q50"].values
            row["Pandemic's scales"] = ", ".join(f"{each:.1f}" for each in medians)
        rows += [{"Run": entry.marked_label} | row] * bool(row)
    frame, caption = pd.DataFrame(rows), "The estimated hyperparameters: median and 68% band."
    formats = dict.fromkeys(frame.columns[1:], "")
    return [Table("hyperparameters", caption, frame, formats, len(rows) > MOST_ROWS)] * bool(rows)


def _rivals(subject: Subject) -> list[list[Entry]]:
    """The conjugate VARs that explain the same complete data, in any order of its series."""
    groups: dict[str, list[Entry]] = {}
    for entry in subject.of_kind("bvar"):
        if entry.model.get("prior", "conjugate") == "conjugate" and not (
            entry.has("gaps") or entry.model.get("uncertainty") == "draws"
        ):
            y = subject.run(entry).group("observed_data")["y"].to_pandas().sort_index(axis=1)
            key = hashlib.sha256(y.to_csv(float_format="%.7g").encode()).hexdigest()
            groups.setdefault(key, []).append(entry)
    return [entries for entries in groups.values() if len(entries) > 1]


def _settings(entry: Entry) -> BvarSettings:
    return (SecondStageSettings if entry.stage == "var" else BvarSettings).model_validate(
        entry.model
    )


def _scales_differ(subject: Subject, entries: list[Entry]) -> bool:
    if subject.sample(entries[0])[-1].year < 2020:
        return False
    data = (subject.store.writer(entry.id).data() for entry in entries)
    return len(set(map(BvarSettings.scales_before_2020, map(_settings, entries), data))) > 1


def _score(subject: Subject, entry: Entry, lags: int) -> tuple[float, float]:
    """ln p(the periods after so many initial ones | those), with its Monte Carlo error."""
    scores, early = entry.attrs["scores"], lags - entry.model["lags"]
    value, error = (scores.get(f"log_marginal_likelihood{each}") for each in ("", "_se"))
    if value is None or early:
        evidence = _settings(entry).build(subject.store.writer(entry.id).data())
        log_evidence = evidence.log_evidence  # type: ignore[attr-defined]
        value, error = log_evidence() if value is None else (value, error)
        first, its_error = log_evidence(early) if early else (0, 0)
        return value - first, math.hypot(error or 0, its_error)
    return value, error or 0


def _ranked(subject: Subject, entries: list[Entry], number: int) -> tuple[Table, str]:
    lags = max(entry.model["lags"] for entry in entries)
    rows = [(x.label, x.model["lags"], *_score(subject, x, lags)) for x in entries]
    frame = pd.DataFrame(rows, columns=["Run", "Lags", SCORE, "MC error"])
    frame = frame.sort_values(SCORE, ascending=False, kind="stable", ignore_index=True)
    frame[GAP] = frame[SCORE] - frame[SCORE][0]
    caption = f"VARs of the same data, ranked on {span(subject.sample(entries[0])[lags:])}."
    if _scales_differ(subject, entries):
        caption += " Only some have priors that are scaled before 2020, which counts too."
    finding = (
        f"Of {len(frame)} VARs of the same data, {frame['Run'][0]} has the highest marginal "
        f"likelihood, by {-frame[GAP][1]:.1f} log points over {frame['Run'][1]}."
    )
    name = "marginal-likelihood" + f"-{number}" * (number > 1)
    return Table(name, caption, frame, {"Lags": ".0f"}, len(frame) > MOST_ROWS), finding


def section(subject: Subject) -> Section | None:
    groups = _rivals(subject)[:MOST_GROUPS]
    every = (_ranked(subject, entries, at) for at, entries in enumerate(groups, 1))
    # VARs that differ only in their shocks are one model.
    ranked = [(table, text) for table, text in every if table.frame[GAP].min() < -1e-4]
    blocks = [*[TEXT] * bool(ranked), *(table for table, _ in ranked), *_hyperparameters(subject)]
    return Section("Priors", blocks, [text for _, text in ranked[:1]]) if blocks else None
