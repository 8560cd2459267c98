"""One pool size for several targets, which are tested on the same pools."""

from collections.abc import Mapping

from seropool.results.plan import Plan, SharedPlan


def shared_plan(plans: Mapping[str, Plan]) -> SharedPlan | None:
    """Take the size at which the worst-served target loses least against its own plan.

    That is minimax regret over the targets. None if no size suits them all.
    """
    curves = {name: {at.pool_size: at for at in plan.curve} for name, plan in plans.items()}
    if len(curves) < 2 or not (sizes := set.intersection(*map(set, curves.values()))):
        return None
    size = min(sorted(sizes), key=lambda k: max(c[k].relative_error for c in curves.values()))
    points = {name: curve[size] for name, curve in curves.items()}
    return SharedPlan(
        pool_size=size,
        pools=min(point.pools or 0 for point in points.values()),
        limited_by=min(plans, key=lambda name: plans[name].pool_size),
        own_sizes={name: plan.pool_size for name, plan in plans.items()},
        relative_errors={name: point.relative_error for name, point in points.items()},
    )
