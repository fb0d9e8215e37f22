"""Fits Heston's model to quotes."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import jax
import numpy as np
import optax
from jax import Array

from calibration._heston.descent import Outcome, by_marquardt, by_optax
from calibration._heston.objective import Objective, Value
from calibration._heston.parameters import Parameters, at_limits
from calibration._heston.start import guessed_model
from calibration._minimise import BLIND
from calibration._quotes import kept_quotes, on_the_host
from calibration._result import Fit
from jaxbarrier import Market
from jaxbarrier._internal import Batch, method_for, with_fields

Descend = Callable[[Objective, Value], Outcome]


def _uncertainty(objective: Objective, value: Value) -> tuple[np.ndarray, np.ndarray]:
    """The standard errors, and the parameters that have a part in a direction that is not seen."""
    count, size = len(value.residuals), len(value.point)
    errors, jacobian = value.errors[:count], value.jacobian[:count]
    square = np.pad(jacobian, ((0, max(size - count, 0)), (0, 0)))
    _, strengths, ways = np.linalg.svd(square, full_matrices=False)
    seen = strengths > max(BLIND * strengths[0], 1e-6 * np.linalg.norm(errors))
    variances = np.sum((ways[seen] / strengths[seen, None]) ** 2, axis=0)
    telling = jacobian.any(axis=1)
    if any(quotes.spread is None and telling[rows].any() for rows, quotes in objective.batches):
        variances *= np.sum(errors[telling] ** 2) / max(telling.sum() - seen.sum(), 1)
    undetermined = np.sum(ways[~seen] ** 2, axis=0) > 1e-8
    standard = np.sqrt(variances) * objective.parameters.slopes_at(value.point)
    return np.where(undetermined, np.inf, standard), undetermined


def _is_doubtful(objective: Objective, outcome: Outcome) -> bool:
    """Whether another start may do better. With calls and puts alone, false minima have been
    found only at the ends of the ranges.
    """
    parameters, value = objective.parameters, outcome.value
    if not outcome.converged:
        return True
    if not (objective.missed(value) & (objective.scale > 0)).any():
        return False
    if not all(quotes.contract._is_plain for _, quotes in objective.batches):
        return True
    is_stuck = at_limits(parameters.labels, parameters.values_at(value.point))
    return bool(is_stuck.any() or _uncertainty(objective, value)[1].any())


def _other_starts(objective: Objective) -> Iterator[np.ndarray]:
    """The model that the quotes suggest, and the same with the opposite skew."""
    parameters, market = objective.parameters, objective.parameters.market
    vol = np.sqrt(max(market.vol.variance, market.vol.long_variance))
    model = guessed_model(objective.batches, market, vol)
    correlation = model.correlation or -0.5
    for sign in (1, -1) if "correlation" in parameters.names else (1,):
        guess = with_fields(model, {"correlation": sign * correlation})
        yield parameters.point_of(parameters.values_in(with_fields(market, {"vol": guess})))


def _best(objective: Objective, start: np.ndarray, descend: Descend, restart: bool) -> Outcome:
    def attempt(point: np.ndarray) -> Outcome:
        value = objective.at(point)
        return descend(objective, value) if value.loss < np.inf else Outcome(value, 0, False)

    best, others = attempt(start), _other_starts(objective)
    while restart and _is_doubtful(objective, best) and (point := next(others, None)) is not None:
        found = attempt(point)
        margin = 1e-9 if found.converged and not best.converged else -1e-9
        steps = best.steps + found.steps
        best = found if found.value.loss < best.value.loss * (1 + margin) else best
        best = best._replace(steps=steps)
    return best


def _unpriced(objective: Objective, value: Value) -> ValueError:
    is_lost = ~np.isfinite(value.errors + value.jacobian.sum(axis=1))
    row, market = np.argmax(is_lost), objective.parameters.market
    contract = next(quotes.contract for rows, quotes in objective.batches if row in rows)
    return ValueError(
        f"fit: quote {row} cannot be resolved under the Heston from which the fit starts: "
        f"{method_for(contract, market).remedy}. Start from other parameters, or leave it out"
    )


def fit_heston(
    batches: Sequence[Batch],
    market: Market,
    names: tuple[str, ...],
    *,
    smoothness: Array,
    optimizer: optax.GradientTransformation | None,
    most_steps: int,
    restart: bool,
) -> Fit:
    """`fit`, from the `Heston` of `market`."""
    batches, market = on_the_host(batches, market)
    parameters, count = Parameters(market, names), sum(len(batch.rows) for batch in batches)
    objective = Objective(batches, count, parameters, float(smoothness))
    method = by_marquardt if optimizer is None else partial(by_optax, optimizer)
    descend = partial(method, most_steps=most_steps)
    start = parameters.point_of(parameters.values_in(market))
    value, steps, converged = _best(objective, start, descend, restart and most_steps > 0)
    if value.loss == np.inf:
        raise _unpriced(objective, value)
    values, missed = parameters.values_at(value.point), objective.missed(value)
    errors, undetermined = _uncertainty(objective, value)
    # Prices that answer to no parameter any more, while quotes are missed, are no minimum.
    is_stalled = missed.any() and not value.jacobian.any()
    numbers = {
        "residuals": value.residuals,
        "missed": missed,
        "values": values,
        "standard_errors": errors,
        "undetermined": undetermined,
        "loss": np.float64(2 * value.loss),
        "converged": np.bool_(converged and not is_stalled),
        "steps": np.int64(steps),
    }
    return Fit(
        market=parameters.market_with(values),
        names=parameters.labels,
        _quotes=kept_quotes(batches),
        _start=market,
        smoothness=smoothness,
        **jax.device_put(numbers),
    )
