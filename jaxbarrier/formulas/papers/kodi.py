"""The formula of Wang et al., "A Closed-form Formula for an Option with Discrete and Continuous
Barriers" (2010), for up to the four dates of their note.

Each term is a chance of lasting to a date and being in some interval then: a signed sum of normal
probabilities, with a dimension for each date. The first and the last dimension are integrated in
closed form, and those between by the reduction of Curnow and Dunnett, their (14).
Verified against their table and the convolution in tests/formulas/test_closed_forms.py.
"""

from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxbarrier import _checks
from jaxbarrier._checks import InputError, Numbers, Rule
from jaxbarrier.formulas.flat.perpetual import decay
from jaxbarrier.formulas.numerics.composite import around, quadrature
from jaxbarrier.formulas.numerics.forwards import by_forward_mode
from jaxbarrier.formulas.numerics.special import FAR, log_ratio, normal_density
from jaxbarrier.formulas.papers.formula import Formula, require_count
from jaxbarrier.formulas.papers.period import Period

_IMAGES = np.array([0, -1])  # the start itself, and its reflection in the lower barrier
_REACH = 9.0  # deviations
_SHARES = np.concatenate([4.0 ** -np.arange(2, 11), np.arange(1, 8) / 8])  # crowded at the barrier


class KODITerms(NamedTuple):
    """The terms of a KODI's value. The first two have a last axis over its dates."""

    delivery: Array
    """The stock, handed over at the lower barrier in each period: A, or (1) to (3)."""
    rebates: Array
    """The rebate, paid at or above the upper barrier on each date: (4) to (6)."""
    floor: Array
    """The floor, paid on the last date: (7). With the rebates it makes B."""
    stock: Array
    """The stock, paid above the floor on the last date: C, or (8)."""

    @property
    def value(self) -> Array:
        return self.delivery.sum(axis=-1) + self.rebates.sum(axis=-1) + self.floor + self.stock


class _Walk(NamedTuple):
    """The log-price's `means` and `variances` by period, and the three levels."""

    means: Array
    variances: Array
    low: Array
    kink: Array
    high: Array

    def period(self, index: Array | int) -> Period:
        lines = {"lower": self.low, "lower_end": self.low, "upper": FAR, "upper_end": FAR}
        mean, variance = self.means[index], self.variances[index]
        return Period(mean, variance, above=self.low, below=self.high, **lines)  # type: ignore[arg-type]

    def reach(self, date: Array | int) -> tuple[Array, Array]:
        """Where the paths that go on may be on a date, counted from 0."""
        mean, variance = jnp.cumsum(self.means)[date], jnp.cumsum(self.variances)[date]
        low, high = mean - _REACH * jnp.sqrt(variance), mean + _REACH * jnp.sqrt(variance)
        return jnp.where(self.low > low, self.low, low), jnp.where(
            self.high < high, self.high, high
        )

    def bends(self, mean: Array, variance: Array) -> list[Array]:
        """Cuts about the two barriers, as they are carried by that `mean` and blurred."""
        return [around(level + mean, jnp.sqrt(variance)) for level in (self.low, self.high)]

    def nodes(self, date: Array) -> tuple[Array, Array]:
        """A quadrature over a date's position, which resolves the periods on either side."""
        (low, high), means, variances = self.reach(date), self.means, self.variances
        ahead, before = jnp.sqrt(variances[date + 1]), jnp.maximum(date - 1, 0)
        return quadrature(
            low,
            high,
            low + (high - low) * _SHARES,
            around(self.kink - means[date + 1], ahead),
            *self.bends(-means[date + 1], variances[date + 1]),
            *self.bends(means[date], variances[date]),
            *self.bends(means[date] + means[before], variances[date] + variances[before]),
        )

    def transition(self, index: int, start: Array | float, end: Array) -> Array:
        """The density of a period's `end`, on the paths that keep above the lower barrier."""
        deviation = jnp.sqrt(self.variances[index])
        room = (start - self.low) * (end - self.low)
        stays = -jnp.expm1(-2 * jnp.where(room > 0, room, 0.0) / self.variances[index])
        return stays * normal_density((end - start - self.means[index]) / deviation) / deviation

    def nodes_before(self, end: Array) -> tuple[Array, Array]:
        """A quadrature over the second date's position, of the paths to `end` on the third."""
        centre, spread = end - self.means[2], _REACH * jnp.sqrt(self.variances[2])
        low, high = self.reach(1)
        low, high = jnp.maximum(low, centre - spread), jnp.minimum(high, centre + spread)
        low = jnp.where(low < self.high, low, self.high)
        cuts = low + (high - low) * _SHARES, *self.bends(self.means[1], self.variances[1])
        nodes, weights = quadrature(low, high, *cuts)
        return nodes, weights * self.transition(2, nodes, end)

    def densities(self, nodes: Array) -> Array:
        """Those of the paths that go on, at a row of `nodes` for each of one to three dates."""
        first = self.transition(0, 0.0, nodes[:1])
        if len(nodes) == 1:
            return first
        second = partial(
            self.period(0).density_after, self.period(1), jnp.asarray(_IMAGES), jnp.zeros(())
        )
        if len(nodes) == 2:
            return jnp.vstack([first, second(nodes[1])])
        # The second date's density serves both later rows, so that it compiles once.
        between, weights = jax.vmap(self.nodes_before, out_axes=1)(nodes[2])
        found = lax.map(second, jnp.vstack([nodes[1], between]))
        return jnp.vstack([first, found[0], jnp.sum(weights * found[1:], axis=0)])

    def chances(self) -> Array:
        """By date: of lasting until then, and being below `kink`, up to `high`, or above it."""
        count, edges = len(self.means), jnp.stack([self.low, self.kink, self.high, FAR])
        if count == 1:
            starts, masses = jnp.zeros((1, 1)), jnp.ones((1, 1))
        else:
            nodes, weights = jax.vmap(self.nodes)(jnp.arange(count - 1))
            nodes = jnp.where(nodes < self.high, nodes, self.high)  # where no path goes on
            today = np.eye(1, nodes.shape[1])  # all paths start at 0
            starts, masses = (
                jnp.vstack([0 * today, nodes]),
                jnp.vstack([today, weights * self.densities(nodes)]),
            )

        def within(index: Array, above: Array, below: Array) -> Array:
            period = self.period(index)._replace(above=above, below=below)
            return masses[index] @ period.chance(jnp.asarray(_IMAGES), starts[index])

        by_interval = jax.vmap(within, (None, 0, 0))
        return jax.vmap(by_interval, (0, None, None))(jnp.arange(count), edges[:-1], edges[1:])


def _terms(
    *,
    spot: Array,
    dates: Array,
    lower: Array,
    upper: Array,
    rebate: Array,
    floor: Array,
    vol: Array,
    rate: Array,
    dividend: Array,
) -> Array:
    """Those of `KODITerms`, in one row."""
    is_alive = spot > lower
    start = jnp.where(is_alive, spot, 2 * lower)
    low, high, kink = (log_ratio(level, start) for level in (lower, upper, floor))
    kink = jnp.where(kink < low, low, jnp.where(kink < high, kink, high))
    drift, lengths = rate - dividend - vol * vol / 2, jnp.diff(dates, prepend=0.0)
    root = jnp.sqrt(drift * drift + 2 * rate * vol * vol)

    def chances(drift: Array) -> Array:
        return _Walk(drift * lengths, vol * vol * lengths, low, kink, high).chances()

    # Either root serves as the changed drift. Under the negative one no large factor arises.
    to_barrier, in_cash, in_stock = jax.vmap(chances)(jnp.stack([-root, drift, drift + vol * vol]))
    entering = jnp.append(1.0, to_barrier[:-1, :2].sum(axis=1))
    touching, discounts = entering - to_barrier.sum(axis=1), jnp.exp(-rate * dates)
    terms = KODITerms(
        delivery=lower * jnp.exp(-low * decay(-drift, root, rate, vol)) * touching,
        rebates=rebate * discounts * in_cash[:, 2],
        floor=floor * discounts[-1] * in_cash[-1, 0],
        stock=spot * jnp.exp(-dividend * dates[-1]) * in_stock[-1, 1],
    )
    row = jnp.hstack(terms)
    return jnp.where(is_alive, row, jnp.zeros_like(row).at[0].set(spot))


def _forward_terms(*, dates: Array, **numbers: Array) -> Array:
    """The same. A reverse pass would take several times as long to compile."""
    return by_forward_mode(
        lambda inputs: _terms(dates=jnp.stack(inputs[0]), **inputs[1]), (list(dates), numbers)
    )


def _rules(given: SimpleNamespace) -> Iterator[Rule]:
    for name in "spot", "dates", "lower":
        yield _checks.positive(name, getattr(given, name))
    for name in "rebate", "rate", "dividend":
        yield _checks.finite(name, getattr(given, name))
    yield _checks.increasing("dates", given.dates)
    yield _checks.ordered("lower", given.lower, "upper", given.upper)
    yield _checks.not_negative("floor", given.floor)
    yield _checks.volatility(given.vol)
    drift = given.rate - given.dividend - given.vol**2 / 2
    demand = "the formula needs drift**2 + 2 rate vol**2 > 0: price a KODI contract instead"
    yield Rule("rate", given.rate, drift**2 + 2 * given.rate * given.vol**2 > 0, demand)


@jax.jit
def _named(row: Array) -> KODITerms:
    delivery, rebates = jnp.split(row[..., :-2], 2, axis=-1)
    return KODITerms(delivery, rebates, floor=row[..., -2], stock=row[..., -1])


def _apart(owner: str, **given: Numbers) -> KODITerms:
    return _named(Formula(owner, _forward_terms, _rules, ("dates",))(**given))


def kodi_terms(
    spot: Numbers,
    dates: Numbers,
    *,
    lower: Numbers,
    upper: Numbers,
    rebate: Numbers,
    floor: Numbers,
    vol: Numbers,
    rate: Numbers = 0,
    dividend: Numbers = 0,
) -> KODITerms:
    """The value at time 0 of a `KODI` with one to four `dates`, by term. The paper's (1) to (8):

        delivery_i = lower exp(l (mu - nu) / vol**2) P_nu(the lower barrier ends it in period i)
        rebates_i = rebate exp(-rate t_i) P_mu(called on t_i)
        floor = floor exp(-rate T) P_mu(held to the end, below the floor)
        stock = spot exp(-dividend T) P_(mu + vol**2)(held to the end, above the floor)

    Here `l = log(lower / spot)`, `mu = rate - dividend - vol**2 / 2`, `P_m` has the drift `m`, and
    `nu**2 = mu**2 + 2 rate vol**2`. The paper prints C with `mu + vol**2 / 2` and no dividend.

    >>> terms = dict(lower=0.85, upper=1.1, rebate=1.2, floor=1, vol=0.2, rate=0.02, dividend=0.04)
    >>> note = kodi_terms(1, [0.25, 0.5, 0.75, 1], **terms)
    >>> print(note.rebates.round(4), f"{note.value:.5f}")
    [0.1745 0.1331 0.0809 0.0491] 0.99594
    """
    require_count("kodi_terms", "dates", dates, most=4, instead="a KODI contract")
    terms = {"lower": lower, "upper": upper, "rebate": rebate, "floor": floor}
    market = {"vol": vol, "rate": rate, "dividend": dividend}
    return _apart("kodi_terms", spot=spot, dates=dates, **terms, **market)


def three_date_kodi(
    spot: Numbers,
    dates: Numbers,
    *,
    lower: Numbers,
    upper: Numbers,
    rebate: Numbers,
    floor: Numbers,
    vol: Numbers,
    rate: Numbers = 0,
    dividend: Numbers = 0,
) -> Array:
    """The sum of the `kodi_terms` for three `dates`, which is the case that the paper prints.

    >>> terms = dict(lower=0.85, upper=1.1, rebate=1.2, floor=1, vol=0.2, rate=0.02, dividend=0.04)
    >>> print(f"{three_date_kodi(1, [0.25, 0.5, 0.75], **terms):.5f}")
    1.00061
    """
    owner = "three_date_kodi"
    if _checks.as_numbers(owner, "dates", dates).shape[-1:] != (3,):
        raise InputError(owner, "dates", "must have 3 entries: use KODI for other counts")
    terms = {"lower": lower, "upper": upper, "rebate": rebate, "floor": floor}
    market = {"vol": vol, "rate": rate, "dividend": dividend}
    return _apart(owner, spot=spot, dates=dates, **terms, **market).value
