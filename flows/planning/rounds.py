"""With `draws = "auto"` a run's size is known only once it stops, and the ids of the runs that read
it hold that size. Until then their plans are provisional."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from macrovol.flows.planning.runs import EffectsPlan, Plan, RunPlan

AnyPlan = TypeVar("AnyPlan", bound=Plan)
Attributes = Callable[[str], dict[str, Any] | None]  # of a stored run, by its id


def as_stored(plan: AnyPlan, attributes: Attributes) -> AnyPlan:
    """A run that grows, at the size that it has reached."""
    if isinstance(plan, RunPlan) and plan.grows and (attrs := attributes(plan.id)):
        return plan.with_draws(attrs["draws"])
    return plan


def in_turn(plans: Iterable[AnyPlan], attributes: Attributes) -> Iterator[AnyPlan]:
    """Each plan as it stands when it is asked for, so a caller may run one before taking the next.

    A plan comes after its parent.
    """
    seen: dict[str, AnyPlan] = {}
    for plan in plans:
        parent = seen.get(plan.parent.id) if plan.parent else None
        seen[plan.id] = plan.after(as_stored(parent, attributes)) if parent else plan
        yield as_stored(seen[plan.id], attributes)


def enlarged(plans: Sequence[Plan], attributes: Attributes) -> list[Plan]:
    """The plans to run again, if a run that grows has too few draws for one that reads it."""
    now = dict(zip((plan.id for plan in plans), in_turn(plans, attributes), strict=True))
    parents = {plan.id: plan.parent.id if plan.parent else "" for plan in plans}
    asked: dict[str, int] = {}
    for plan in plans:
        key = parents[plan.id]
        while isinstance(now.get(key), EffectsPlan):  # as between a forecast and its model
            key = parents[key]
        parent, run = now.get(key), now[plan.id]
        if not (isinstance(parent, RunPlan) and parent.round_after(parent.draws)):
            continue
        if draws := run.asks_of_parent(attributes(run.id)):
            asked[key] = max(parent.sampler.round_after(draws - 1), asked.get(key, 0))
    larger = (
        plan.with_draws(asked[plan.id]) if isinstance(plan, RunPlan) and plan.id in asked else plan
        for plan in plans
    )
    return list(larger) if asked else []
