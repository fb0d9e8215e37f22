"""The errors of all calls and puts, and their derivatives, from one pass of Dupire's equation."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from calibration import _black
from calibration._surface.mesh import Mesh, Reading, mesh_for
from calibration._surface.options import (
    Column,
    Implied,
    Options,
    implied,
    implied_now,
    misses_of,
    padded,
)
from calibration._surface.part import Misses, Turn
from jaxbarrier import Market
from jaxbarrier._internal import Batch, Program, dupire, with_last_repeated

_FEWEST_STAGES = 32
_KNOTS_AT_ONCE, _COLUMNS_AT_ONCE = 16, 128


class _Layout(NamedTuple):
    """All that a fit holds fixed. The `stages` have no `vols` yet; idle ones have no length.

    Under cash dividends, each stage has one of the `drops`.
    """

    strikes: dupire.Strikes
    stages: dupire.Stage
    reading: Reading
    options: Options
    spot: Array
    drops: dupire.Drop | None


def _prices_at_nodes(vols: Array, spot: Array, layout: _Layout) -> Array:
    """After each stage."""
    advance = partial(dupire.advanced, strikes=layout.strikes, spot=spot / layout.spot)

    @jax.checkpoint  # idle stages would otherwise fill their share of the tape
    def one_stage(
        prices: Array, parts: tuple[dupire.Stage, dupire.Drop | None]
    ) -> tuple[Array, Array]:
        stage, drop = parts
        prices = lax.cond(stage.length > 0, advance, lambda same, _: same, prices, stage)
        if drop is not None:
            prices = dupire.dropped(prices, drop, spot / layout.spot)
        return prices, prices

    nothing = jnp.zeros(len(layout.strikes.nodes) - 2)
    return lax.scan(one_stage, nothing, (layout.stages._replace(vols=vols), layout.drops))[1]


def _time_values(prices: Array, spot: Array, layout: _Layout) -> Array:
    """The price of each option's side that is out of the money."""
    reading, options = layout.reading, layout.options
    # Between the spot and the forward, the nodes hold the other side.
    is_call, holds_call = options.side[:, None] > 0, reading.nodes >= layout.strikes.pivot
    cash = layout.strikes.nodes[reading.nodes + 1] / options.growth[:, None]
    parity = (1.0 * is_call - holds_call) * ((spot - options.paid[:, None]) / layout.spot - cash)
    at_nodes = prices[reading.stage[:, None], reading.nodes] + parity
    floors = jnp.where(reading.is_floored, prices[reading.last_drop, 0], 0.0)
    return layout.spot * options.share * (jnp.sum(reading.weights * at_nodes, axis=1) - floors)


def _implied_vols(values: Array, spot: Array, layout: _Layout) -> Array:
    """A price that is lost in the mesh's error is first raised to one that is not."""
    options = layout.options
    x = options.moneyness(spot)
    least = _black.scaled_value(x, jnp.maximum(x / layout.reading.farthest, 1e-7))
    values = jnp.clip(values / options.unit(spot), least, jnp.exp(-x / 2) * (1 - 1e-9))
    return _black.deviation(x, values) / jnp.sqrt(options.life)


class _Pass(NamedTuple):
    """The `prices` at the nodes; and by option the time `values`, their implied `vols`, and the
    `slopes` of those in these.
    """

    prices: Array
    values: Array
    vols: Array
    slopes: Array


@Program
def _pass(vols: Array, layout: _Layout) -> _Pass:
    prices = _prices_at_nodes(vols, layout.spot, layout)
    values = _time_values(prices, layout.spot, layout)
    invert = partial(_implied_vols, spot=layout.spot, layout=layout)
    return _Pass(prices, values, *jax.jvp(invert, (values,), (jnp.ones_like(values),)))


@Program
def _in_spot(vols: Array, layout: _Layout) -> tuple[Array, Array]:
    """The slopes in the spot of each option's price, and of its implied volatility."""

    def moved(spot: Array) -> tuple[Array, Array]:
        values = _time_values(_prices_at_nodes(vols, spot, layout), spot, layout)
        return values + layout.options.intrinsic(spot), _implied_vols(values, spot, layout)

    return jax.jvp(moved, (layout.spot,), (jnp.ones(()),))[1]


def _loss(vols: Array, spot: Array, quoted: Implied, layout: _Layout) -> tuple[Array, Array]:
    values = _time_values(_prices_at_nodes(vols, spot, layout), spot, layout)
    errors = quoted.scale * (_implied_vols(values, spot, layout) - quoted.vol)
    return errors @ errors / 2, errors


_gradient = Program(jax.grad(_loss, has_aux=True), "gradient of a surface's loss")


@Program
def _turn(vols: Array, change: Array, usual_leeway: Array, layout: _Layout) -> tuple[Array, ...]:
    """The loss's gradient in `vols`, and the rates at which `change` moves all its gradients."""

    def loss(vols: Array, levels: Column, spot: Array) -> Array:
        quoted = implied(layout.options._replace(level=levels), spot, usual_leeway)
        return _loss(vols, spot, quoted, layout)[0]

    def gradients(vols: Array) -> tuple[Array, Array, Array]:
        return jax.grad(loss, argnums=(0, 1, 2))(vols, layout.options.level, layout.spot)

    found, turns = jax.jvp(gradients, (vols,), (change,))
    return found[0], *turns


@partial(Program, one_core=True, fused=True)
def _own_changes(
    prices: Array, stage: dupire.Stage, strikes: dupire.Strikes, changes: Array
) -> Array:
    """What each of the `changes` in a stage's volatilities does to the prices after it."""

    def advance(vols: Array) -> Array:
        return dupire.advanced(prices, stage._replace(vols=vols), strikes, jnp.ones(()))

    return jax.vmap(lambda x: jax.jvp(advance, (stage.vols,), (x,))[1], out_axes=1)(changes)


_carried = Program(dupire.carried, one_core=True, fused=True)


def _with_zeros(array: np.ndarray, size: int) -> np.ndarray:
    """Lengthened to `size` on the first axis."""
    return np.concatenate([array, np.zeros((size - len(array), *array.shape[1:]), array.dtype)])


def _rounded_up(count: int, block: int) -> int:
    return -(-count // block) * block


def _by_stage(mesh: Mesh, room: int) -> dupire.Drop | None:
    """With one that changes nothing for each other stage."""
    if not mesh.drops:
        return None
    some = next(iter(mesh.drops.values()))
    places = np.indices(some.nodes.shape)
    none = dupire.Drop(np.array(places[0]), 1.0 * (places[1] == 0), 0 * some.shares, 0 * some.cash)
    drops = (mesh.drops.get(stage, none) for stage in range(room))
    return dupire.Drop(*map(np.stack, zip(*drops, strict=True)))


class OptionsPart:
    """The `Part` of the calls and puts. `market` has the surface's knots."""

    def __init__(
        self, options: Batch, market: Market, usual_leeway: float, fineness: int = 1
    ) -> None:
        self.rows, self._usual_leeway = options.rows, np.float64(usual_leeway)
        self._options, self._market = options, market
        quoted = implied_now(options.terms, market, usual_leeway)
        self.scales, self.weights = quoted.scale, options.terms.weight
        mesh = mesh_for(options.terms, quoted, market, fineness)
        strikes, self._stages, reading, self._drops = mesh
        nodes, levels = np.asarray(strikes.nodes), market.vol._grid()[0] / market.spot
        shares = np.array([dupire.knot_shares(nodes, row) for row in levels])
        self._points_shape, self._width = shares.shape[2:], levels.shape[1]
        self._hats = shares.reshape(*levels.shape, -1)
        """By row of the surface, knot and point: the knot's share in the volatility there."""

        table, room = padded(options.terms), _FEWEST_STAGES
        while room < len(self._stages.ends):
            room *= 4
        self._quoted = Implied(*(_with_zeros(column, len(table.strike)) for column in quoted))
        stages = dupire.Stage(
            vols=jax.device_put(np.zeros(room)),
            carry=jax.device_put(_with_zeros(self._stages.carry, room)),
            length=jax.device_put(_with_zeros(self._stages.length, room)),
            growth=jax.device_put(with_last_repeated(self._stages.growth, room)),
            is_first=jax.device_put(np.arange(room) == 0),
            paid=jax.device_put(with_last_repeated(self._stages.paid, room)),
        )
        reading = Reading(*(with_last_repeated(x.T, len(table.strike)).T for x in reading))
        layout = _Layout(strikes, stages, reading, table, market.spot, _by_stage(mesh, room))
        self._on_device = jax.device_put(layout)
        self._layout = jax.tree.map(np.asarray, self._on_device)

    def _at_points(self, values: np.ndarray) -> np.ndarray:
        """From a number for each knot, to one for each stage and sample point."""
        by_row = values.reshape(-1, 1, self._width) @ self._hats
        rows = with_last_repeated(self._stages.row, len(self._layout.stages.length))
        return by_row[rows].reshape(len(rows), *self._points_shape)

    def _at_knots(self, slopes: Array) -> np.ndarray:
        """The transpose of `_at_points`."""
        rows = self._stages.row
        owners = np.arange(len(self._hats))[:, None] == rows
        by_row = owners @ np.asarray(slopes)[: len(rows)].reshape(len(rows), -1)
        return (self._hats @ by_row[:, :, None]).ravel()

    def _solved(self, point: np.ndarray) -> _Pass:
        return jax.device_get(_pass(self._at_points(np.exp(point)), self._on_device))

    def vols(self, point: np.ndarray) -> np.ndarray:
        """Black's, of the options' prices."""
        return np.asarray(self._solved(point).vols[: len(self.rows)])

    def in_spot(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes of their prices, and of those volatilities."""
        prices, vols = _in_spot(self._at_points(np.exp(point)), self._on_device)
        return np.asarray(prices)[: len(self.rows)], np.asarray(vols)[: len(self.rows)]

    def errors(self, point: np.ndarray) -> np.ndarray:
        misses = self._solved(point).vols - self._quoted.vol
        return self.scales * misses[: len(self.rows)]

    def errors_and_gradient(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, layout = np.exp(point), self._on_device
        slopes, errors = _gradient(self._at_points(values), layout.spot, self._quoted, layout)
        return np.asarray(errors)[: len(self.rows)], values * self._at_knots(slopes)

    def turn(self, point: np.ndarray, direction: np.ndarray) -> Turn:
        values = np.exp(point)
        vols, change = self._at_points(values), self._at_points(values * direction)
        slopes, bends, levels, spot = _turn(vols, change, self._usual_leeway, self._on_device)
        in_point = values * (self._at_knots(bends) + direction * self._at_knots(slopes))
        return Turn(in_point, np.asarray(levels)[: len(self.rows)], float(spot))

    def _carry(self, changes: np.ndarray, stage: dupire.Stage) -> np.ndarray:
        """Through one stage. If the columns far outnumber the nodes, its matrix is the cheaper."""
        nodes, count = changes.shape
        is_wide = count > 2 * nodes
        given = np.eye(nodes) if is_wide else changes
        size = _rounded_up(given.shape[1], _COLUMNS_AT_ONCE)
        blocks = np.split(_with_zeros(given.T, size).T, size // _COLUMNS_AT_ONCE, axis=1)
        found = np.hstack([_carried(block, stage, self._on_device.strikes) for block in blocks])
        return found @ changes if is_wide else found[:, :count]

    def _own(self, prices: np.ndarray, stage: dupire.Stage, changes: np.ndarray) -> np.ndarray:
        size = _rounded_up(len(changes), _KNOTS_AT_ONCE)
        blocks = _with_zeros(changes, size).reshape(-1, _KNOTS_AT_ONCE, *self._points_shape)
        found = [_own_changes(prices, stage, self._on_device.strikes, block) for block in blocks]
        return np.hstack(found)[:, : len(changes)]

    def jacobian(self, point: np.ndarray, *, of_prices: bool = False) -> np.ndarray:
        """In forward mode, stage by stage, with columns only for the rows that have begun."""
        values, solved, layout = np.exp(point), self._solved(point), self._layout
        vols, count, reading = self._at_points(values), len(self.rows), layout.reading
        factors = layout.spot * layout.options.share
        factors = factors if of_prices else factors * self._quoted.scale * solved.slopes
        jacobian, prices = np.zeros((count, len(point))), np.zeros(solved.prices.shape[1])
        changes, begun = np.zeros((len(prices), len(point))), 0
        floors = np.zeros(len(point))
        for index, row in enumerate(self._stages.row):
            stage = dupire.Stage(*(x[index] for x in layout.stages))._replace(vols=vols[index])
            own = slice(row * self._width, (row + 1) * self._width)
            if begun:
                changes[:, :begun] = self._carry(changes[:, :begun], stage)
            changes[:, own] += self._own(prices, stage, values[own, None] * self._hats[row])
            prices, begun = np.asarray(solved.prices[index]), own.stop
            if (drop := self._drops.get(index)) is not None:
                changes[:, :begun] = (drop.weights[:, None] @ changes[drop.nodes, :begun])[:, 0]
                floors = changes[0].copy()
            due = np.flatnonzero(reading.stage[:count] == index)
            weights = (factors[due, None] * reading.weights[due])[:, None]
            jacobian[due, :begun] = (weights @ changes[reading.nodes[due], :begun])[:, 0]
            if self._drops:
                jacobian[due] -= (factors * reading.is_floored)[due, None] * floors
        return jacobian

    def misses(self, point: np.ndarray) -> Misses:
        """On a finer mesh, so that they show the error of this one too."""
        alike = self._options.terms._replace(weight=np.ones(len(self.rows)))
        finer = OptionsPart(Batch(self.rows, alike), self._market, self._usual_leeway, fineness=2)
        solved, count = finer._solved(point), len(self.rows)
        quoted = Implied(*(column[:count] for column in self._quoted))
        values, vols = np.asarray(solved.values[:count]), np.asarray(solved.vols[:count])
        return misses_of(self._options.terms, quoted, self._market, values, vols)
