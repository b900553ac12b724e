"""A scheme in plain words."""

from collections.abc import Sequence

from macrovol.models.structural.identification.scheme import (
    Alternative,
    Correlation,
    Event,
    Horizons,
    MaxShare,
    Response,
    Scheme,
    Shock,
)

ROLES = {
    "largest": "more than any other shock",
    "smallest": "less than any other shock",
    "overwhelming": "more than all other shocks together",
}


def _when(horizons: Horizons) -> str:
    if isinstance(horizons, str):
        return "in the long run"
    first, last = horizons
    if first != last:
        return f"at horizons {first} to {last}"
    return f"at horizon {first}" if first else "on impact"


def _bounds(above: float | str | None, below: float | str | None) -> str:
    sides = {"above": above, "below": below}
    return " and ".join(
        f"{side} that of {bound}" if isinstance(bound, str) else f"{side} {bound:zg}"
        for side, bound in sides.items()
        if bound is not None
    )


def of_response(each: Response) -> str:
    series, when, bounds = each.series, _when(each.horizons), (each.above, each.below)
    if each.per:
        return f"the response of {series} over that of {each.per} is {_bounds(*bounds)} {when}"
    if verb := {(0, None): "rises", (None, 0): "falls", (None, None): "does not move"}.get(bounds):  # type: ignore[arg-type]
        return f"{series} {verb} {when}"
    return f"the response of {series} is {_bounds(*bounds)} {when}"


def of_event(each: Event) -> str:
    first, last = each.window
    subject = f"the {each.shock} shock" if isinstance(each, Alternative) else "it"
    when = f"in {first}" if first == last else f"from {first} to {last}"
    if each.role:
        return f"{subject} moves {each.explains} by {ROLES[each.role]} {when}"
    verb = "is" if first == last else "sums to"
    return f"{subject} {verb} {_bounds(each.above, each.below)} s.d. {when}"


def of_either(alternatives: Sequence[Alternative]) -> str:
    return ", or ".join(map(of_event, alternatives))


def of_correlation(each: Correlation) -> str:
    return f"its correlation with {each.outside} is {_bounds(each.above, each.below)}"


def of_instrument(name: str) -> str:
    return f"it is the only shock that the instrument {name} is correlated with, and positively"


def of_max_share(each: MaxShare) -> str:
    return (
        f"it explains as much as it can of the forecast error variance of {each.series} at "
        f"horizon {each.horizon}, and raises it there"
    )


def _of_shock(shock: Shock) -> list[str]:
    return [
        *([of_instrument(shock.instrument)] if shock.instrument else []),
        *([of_max_share(shock.max_share)] if shock.max_share else []),
        *map(of_response, shock.on_responses),
        *map(of_event, shock.events),
        *map(of_correlation, shock.correlations),
    ]


def sentences(scheme: Scheme) -> list[str]:
    """One for each shock, and one for each choice that is not the default."""
    said = [f"The {name} shock: {'; '.join(_of_shock(x))}." for name, x in scheme.shocks.items()]
    said += [f"Either {of_either(alternatives)}." for alternatives in scheme.either]
    if scheme.generalised:
        said.append(
            f"A shock is a surprise in one series ({', '.join(scheme.generalised)}), with the "
            "surprises in the others that usually come with it. Such generalised shocks are "
            "correlated, so their variance shares do not sum to one."
        )
    if scheme.prior == "conditional":
        said.append("Every draw in which some rotation passes has the same weight.")
    if scheme.zero_weights == "structural":
        said.append(
            "Zeros have the weights of Arias, Rubio-Ramírez and Waggoner (2018), which depend on "
            "the series' units."
        )
    if not scheme.narrative_weights:
        said.append("Events have no narrative weights.")
    if scheme.covariance_at:
        said.append(f"The shocks have the covariance of {scheme.covariance_at}.")
    return said
