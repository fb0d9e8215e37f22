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
from calibration._surface.options import is_option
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
    telling = np.count_nonzero(jacobian, axis=1) > 0
    if any(quotes.spread is None and telling[rows].any() for rows, quotes in objective.batches):
        variances *= np.sum(errors[telling] ** 2) / max(telling.sum() - seen.sum(), 1)
    undetermined = np.sum(ways[~seen] ** 2, axis=0) > 1e-8
    standard = np.sqrt(variances) * objective.parameters.slopes_at(value.point)
    return np.where(undetermined, np.inf, standard), undetermined


def _is_settled(objective: Objective, outcome: Outcome) -> bool:
    """Whether it is a minimum inside the ranges, at which the quotes determine every parameter."""
    parameters, value = objective.parameters, outcome.value
    is_stuck = at_limits(parameters.labels, parameters.values_at(value.point))
    return outcome.converged and not (is_stuck.any() or _uncertainty(objective, value)[1].any())


def _is_doubtful(objective: Objective, outcome: Outcome, is_guided: bool) -> bool:
    """Whether another start may do better. A fit that `is_guided` by calls and puts has shown false
    minima only where it is not settled, but a barrier's price may rise and fall with a parameter.
    """
    if outcome.converged and not (objective.missed(outcome.value) & (objective.scale > 0)).any():
        return False
    return not (is_guided and _is_settled(objective, outcome))


def _other_starts(objective: Objective) -> Iterator[np.ndarray]:
    """The model that the quotes suggest, and the same with the opposite skew."""
    parameters, market = objective.parameters, objective.parameters.market
    vol = np.sqrt(max(market.vol.variance, market.vol.long_variance))
    model = guessed_model(objective.batches, market, vol)
    correlation = model.correlation or -0.5
    for sign in (1, -1) if "correlation" in parameters.names else (1,):
        guess = with_fields(model, {"correlation": sign * correlation})
        yield parameters.point_of(parameters.values_in(with_fields(market, {"vol": guess})))


def _attempt(objective: Objective, start: np.ndarray, descend: Descend) -> Outcome:
    value = objective.at(start)
    return descend(objective, value) if value.loss < np.inf else Outcome(value, 0, False)


def _best(objective: Objective, start: np.ndarray, descend: Descend) -> Outcome:
    """From the `start`, and from others while in doubt.

    Calls and puts cost far less than barriers, so they go first, if they can settle a start.
    """
    options = [batch for batch in objective.batches if is_option(batch.terms)]
    is_guided = len(options) == len(objective.batches)
    if options and not is_guided:
        guide = Objective(options, len(objective.scale), objective.parameters, objective.smoothness)
        first = _best(guide, start, descend)
        if is_guided := _is_settled(guide, first):
            start = first.value.point
    best = _attempt(objective, start, descend)
    for point in _other_starts(objective) if _is_doubtful(objective, best, is_guided) else ():
        found = _attempt(objective, point, descend)
        margin = 1e-9 if found.converged and not best.converged else -1e-9
        steps = best.steps + found.steps
        best = found if found.value.loss < best.value.loss * (1 + margin) else best
        best = best._replace(steps=steps)
        if not _is_doubtful(objective, best, is_guided):
            break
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
    search = _best if restart and most_steps > 0 else _attempt
    value, steps, converged = search(objective, start, descend)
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
