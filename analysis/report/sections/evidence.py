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
    "20 to 1. Only VARs of the same data and exogenous regressors are ranked, on the periods that "
    "the longest lags leave."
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
    """The conjugate VARs that explain the same complete data, in any order of its series.

    They have the same exogenous regressors too, whose all but flat prior costs an arbitrary amount.
    """
    groups: dict[str, list[Entry]] = {}
    for entry in subject.of_kind("bvar"):
        if entry.model.get("prior", "conjugate") == "conjugate" and not (
            entry.has("gaps") or entry.model.get("uncertainty") == "draws"
        ):
            data, key = subject.store.writer(entry.id).data(), hashlib.sha256()
            for name in (name for name in ("y", "exogenous") if name in data):
                table = data[name].to_pandas().sort_index(axis=1)
                key.update(table.to_csv(float_format="%.7g").encode())
            groups.setdefault(key.hexdigest(), []).append(entry)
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


def _training(subject: Subject, entries: list[Entry]) -> int:
    """The periods that settle the constant, if only some rivals would pay for its flat prior."""
    if len({(x.constant, bool(x.single_unit_root)) for x in map(_settings, entries)}) == 1:
        return 0
    return 1 + subject.store.writer(entries[0].id).data().sizes.get("regressor", 0)


def _score(subject: Subject, entry: Entry, lags: int, training: int) -> tuple[float, float]:
    """ln p(the later periods | `lags` initial ones and the training), with its Monte Carlo error.

    A VAR with fewer lags loses its first rows. It would gain by learning from them.
    """
    scores, early = entry.attrs["scores"], lags - entry.model["lags"]
    value, error = (scores.get(f"log_marginal_likelihood{each}") for each in ("", "_se"))
    if value is not None and not (early or training):
        return value, error or 0
    data = subject.store.writer(entry.id).data().isel(time=slice(early, None))
    log_evidence = _settings(entry).build(data).log_evidence  # type: ignore[attr-defined]
    value, error = log_evidence()
    first, its_error = log_evidence(training) if training else (0, 0)
    return value - first, math.hypot(error, its_error)


def _ranked(subject: Subject, entries: list[Entry], number: int) -> tuple[Table, str]:
    lags, training = max(x.model["lags"] for x in entries), _training(subject, entries)
    rows = [(x.label, x.model["lags"], *_score(subject, x, lags, training)) for x in entries]
    frame = pd.DataFrame(rows, columns=["Run", "Lags", SCORE, "MC error"])
    frame = frame.sort_values(SCORE, ascending=False, kind="stable", ignore_index=True)
    frame[GAP] = frame[SCORE] - frame[SCORE][0]
    periods = subject.sample(entries[0])[lags + training :]
    caption = f"VARs of the same data, ranked on {span(periods)}."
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
