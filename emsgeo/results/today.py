"""Today's deployment beside the plan: who gains, who loses, and what to move."""

import numpy as np

from emsgeo.results.bundle import Results
from emsgeo.results.figures import reach, scored
from emsgeo.results.layers import per_level
from emsgeo.results.moves import list_moves, moves_layer
from emsgeo.results.responses import Responses, minutes_change, pooled_responses, statuses
from emsgeo.results.routes import finite
from emsgeo.study import Study
from solver.problem import Ints

# Less than this is within what the road speeds can tell apart.
_NOTICEABLE_MINUTES = 0.5


def against_today(study: Study, today: Ints, vehicles: Ints, planned: Responses) -> Results:
    problem = study.problem
    now = pooled_responses(problem, today)
    change = minutes_change(now.minutes, planned.minutes)
    gains, loses = (
        (sign * change >= _NOTICEABLE_MINUTES) & (problem.calls > 0) for sign in (-1, 1)
    )
    gaining, losing = gains.any(axis=1), loses.any(axis=1)
    comparison = study.zones[["zone_id", "name", "population", "geometry"]].assign(
        **per_level("today", finite(now.minutes)),
        **per_level("minutes", finite(planned.minutes)),
        **per_level("change", finite(change)),
        status_today=statuses(problem, now.minutes),
        status=statuses(problem, planned.minutes),
        outcome=np.select([gaining & losing, gaining, losing], ["mixed", "gains", "loses"], "same"),
    )
    moves = list_moves(study, today, vehicles)
    summary = scored(study, today) | {
        "reach": reach(problem, now.served),
        "moves": moves,
        "calls_gaining": problem.calls[gains].sum(),
        "calls_losing": problem.calls[loses].sum(),
        "noticeable_minutes": _NOTICEABLE_MINUTES,
    }
    layers = {"comparison": comparison} | ({"moves": moves_layer(study, moves)} if moves else {})
    return Results({"today": summary}, layers)
