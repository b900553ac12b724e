"""What was estimated, on which data and how, in a paragraph that could go into a paper."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from macrovol.analysis.report.blocks import counted
from macrovol.analysis.report.schemes import featured_scheme
from macrovol.analysis.report.subject import Entry, Subject, period_name
from macrovol.models.structural.identification.wording import sentences
from macrovol.storage.display import FREQUENCIES
from macrovol.storage.lookup import EVALUATION
from macrovol.storage.run import SOLUTION

MOST_NAMES = 8
MODELS = {
    "hcsv": "the hierarchical volatility model of Castelnuovo, Tuzcuoglu and Uzeda (2022)",
    "bvar": "a Bayesian VAR",
    "bvar-sv": "a Bayesian VAR with stochastic volatility",
    "gfsv": "the VAR with a volatility factor in its mean of Carriero, Clark and Marcellino (2019)",
    "svmvar": "the volatility-in-mean VAR of Davidson, Hou and Koop (2021)",
    "hivar": "the Hierarchical VAR of Matthes and Schwartzman (2021)",
}
PRIORS = {
    "conjugate": "a conjugate Minnesota prior",
    "independent": "an independent Minnesota prior",
    "flat": "a flat prior",
}
OPTIONS = {
    "sum_of_coefficients": "a sum-of-coefficients prior",
    "single_unit_root": "a single-unit-root prior",
    "pandemic": "Lenza and Primiceri's scaling of the pandemic's residuals",
    "outliers": "outliers",
    "order_invariant": "an impact matrix that does not depend on the series' order",
}
SOURCES = {
    "fred-md": "FRED-MD",
    "fred-qd": "FRED-QD",
    "fred": "FRED",
    "g17": "the Federal Reserve's G.17 release",
    "french": "Kenneth French's data library",
    "bea-pce": "the BEA's consumption tables",
    "bea-io": "the BEA's input-output tables",
    "oecd-gdp": "the OECD's quarterly accounts",
    "fernald": "Fernald's productivity series",
}
TRANSFORMS = {
    "level": "levels",
    "log": "logs",
    "difference": "differences",
    "second-difference": "second differences",
    "log-growth": "log differences",
    "log-growth-difference": "second log differences",
    "growth": "growth rates",
    "growth-difference": "changes of growth rates",
    "yoy-log-growth": "log differences over a year",
    "year-mean": "means over a year",
}


def _and(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _model(model: Mapping[str, Any]) -> str:
    features = [counted(model["lags"], "lag")] if "lags" in model else []
    if model.get("prior") in PRIORS:
        tightness = model["tightness"]
        how = "estimated tightness" if tightness == "auto" else f"tightness {tightness}"
        features.append(PRIORS[model["prior"]] + f" of {how}" * (model["prior"] != "flat"))
    if model["kind"] == "hcsv" and model["factors"]:
        features.append(counted(model["factors"], "latent factor"))
    if "errors" in model:
        features.append("Student-t errors" if model["errors"] == "student-t" else "Gaussian errors")
    features += [words for key, words in OPTIONS.items() if model.get(key)]
    variant = f", in its variant {model['variant']}" if "variant" in model else ""
    return MODELS[model["kind"]] + variant + f", with {_and(features)}" * bool(features)


def _origins(attrs: Mapping[str, Any]) -> list[str]:
    vintages = attrs["vintages"]
    files = (name for name in attrs["file_hashes"] if name.partition("/")[0] not in vintages)
    sources = [f"{SOURCES.get(name, name)} (vintage {label})" for name, label in vintages.items()]
    return [*sources, *(f"the file {PurePath(name).name}" for name in files)]


def _data(subject: Subject, entry: Entry) -> str:
    run, periods = subject.run(entry), subject.sample(entry)
    constants = run.group("constant_data")
    series = list(map(str, run.group("observed_data")["series"].values))
    text = f"The data are {len(series):,} {FREQUENCIES[periods.freqstr[0]]} series"
    groups = (
        list(dict.fromkeys(map(str, constants["group"].values))) if "group" in constants else []
    )
    if len(series) <= MOST_NAMES:
        text += f" ({_and(series)})"
    elif len(groups) > 1:
        text += f" in {len(groups)} groups" + f" ({_and(groups)})" * (len(groups) <= MOST_NAMES)
    text += f", from {periods[0]} to {periods[-1]} ({counted(len(periods), period_name(periods))})"
    origins = _origins(entry.attrs)
    text += f", taken from {_and(origins)}." if origins else "."
    forms = dict.fromkeys(constants["transform"].values if "transform" in constants else ["level"])
    steps = []
    if len(forms) > 1 and len(series) <= MOST_NAMES:
        pairs = list(zip(series, constants["transform"].values, strict=True))
        named = (
            f"in {TRANSFORMS.get(form, form)} ({_and([x for x, own in pairs if own == form])})"
            for form in forms
        )
        steps.append(f"enter {_and(list(named))}")
    elif list(forms) != ["level"]:
        steps.append(f"enter in {_and([TRANSFORMS.get(form, form) for form in forms], 'or')}")
    if "scale" in constants and (constants["scale"] != 1).any():
        steps.append("are standardised")
    text += f" They {', and '.join(steps)}." * bool(steps)
    controls = constants.sizes.get("control", 0)
    return text + f" The model has {counted(controls, 'observed control')}." * bool(controls)


def _shocks(subject: Subject, entry: Entry) -> str:
    later = (x for x in subject.complete if x.stage == "var")
    count = sum(x.attrs["parent"]["id"] == entry.id for x in later)
    parts = [f"The estimated uncertainty then enters {counted(count, 'Bayesian VAR')}."] * bool(
        count
    )
    if var := featured_scheme(subject):
        parts += ["Shocks are identified by restrictions.", *sentences(var.scheme)]
    elif count or entry.model["kind"] in ("bvar", "bvar-sv"):
        parts.append("Shocks are identified by a Cholesky factor, in the order of the series.")
    return " ".join(parts)


def _sampling(entry: Entry) -> str:
    attrs, verdict = entry.attrs, entry.convergence
    warmup, thin = (attrs["settings"]["sampler"][key] for key in ("warmup", "thin"))
    chains, draws = counted(attrs["chains"], "chain"), counted(attrs["draws"], "draw")
    text = f"The results rest on {chains} of {draws}"
    text += f", after {counted(warmup, 'sweep')} of warm-up" * bool(warmup)
    text += f", keeping one sweep in {thin}" * (thin > 1)
    if not entry.converged:
        return f"{text}. The chains have not converged."
    if not verdict["rhat"]:
        return f"{text}."
    return (
        f"{text}. For the main quantities, R-hat is at most {verdict['rhat']:.3f} and the "
        f"effective sample size at least {verdict['ess_bulk']:,.0f}."
    )


def abstract(subject: Subject) -> str:
    """Of the featured run. Empty if that follows from another run."""
    entry = subject.lead
    if entry and entry.stage == SOLUTION:
        return (
            f"We solve the {entry.model['form']} multi-sector economy of Matthes and Schwartzman "
            f"(2021), with {subject.run(entry).group('observed_data').sizes['series']} sectors. It "
            f"is calibrated to {_and(_origins(entry.attrs))}, for {subject.sample(entry)[0].year}."
        )
    if not entry or (model := entry.model.get("of", entry.model))["kind"] not in MODELS:
        return ""
    if entry.stage == "montecarlo":
        sizes = subject.run(entry).group("observed_data").sizes
        return (
            f"We simulate {counted(entry.attrs['replications'], 'data set')} of {sizes['series']} "
            f"series and {sizes['time']} periods. On each we estimate {_model(model)}, and compare "
            "its posterior with the true values."
        )
    if entry.stage == EVALUATION:
        count = sum(x.stage == EVALUATION and x.model["kind"] in MODELS for x in subject.complete)
        rivals = [counted(count - 1, "other specification")] * (count > 1)
        return (
            f"We estimate {_model(model)}, afresh at {counted(entry.attrs['origins'], 'date')}, "
            "and score its forecasts against those of "
            f"{_and([*rivals, 'a random walk', 'an autoregression'])}. {_data(subject, entry)}"
        )
    if entry.stage not in ("model", "var"):
        return ""
    parts = [f"We estimate {_model(model)}.", _data(subject, entry), _shocks(subject, entry)]
    return " ".join(filter(None, [*parts, _sampling(entry)]))
