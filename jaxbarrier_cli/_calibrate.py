"""`jaxbarrier calibrate`: fits each underlying's volatility to its quotes."""

import argparse
from typing import Any

import numpy as np

import calibration
import jaxbarrier as jb
from jaxbarrier._internal import (
    FileError,
    Problem,
    Quotes,
    printable,
    read_all_quotes,
    takes_curves,
)
from jaxbarrier_cli._output import check_outputs, whole_file, write_plot
from jaxbarrier_cli._reading import read_options
from jaxbarrier_cli._report import figures, table

_MOST_KNOTS = 40


def _start(found: Quotes, options: argparse.Namespace) -> jb.Market:
    """With a knot at each expiry, unless the options or the given market say otherwise."""
    market, knots = found.market, options.knots or np.unique(found.expiries)
    curved = isinstance(market.vol, jb.Curve)
    level = np.mean(market.vol.values) if curved else market.vol
    if options.flat or not (options.knots or all(takes_curves(q.contract) for q in found.quotes)):
        return market.replace(vol=level)
    if not options.knots and (curved or len(knots) == 1):
        return market
    if len(knots) > _MOST_KNOTS:
        cause = (
            f"would need {len(knots)} knots, but the limit is {_MOST_KNOTS}: pass --knots or --flat"
        )
        raise FileError(options.quotes, cause)
    return market.replace(vol=jb.Curve(knots, np.full(len(knots), level)))


def _units(found: Quotes) -> np.ndarray:
    units = ["vol" if quote.price is None else "price" for quote in found.quotes]
    return np.repeat(units, [np.size(quote._level) for quote in found.quotes])


def _shown(found: Quotes, fit: calibration.Fit) -> str:
    knots: dict[str, str] = {}
    for name in "vol", "rate", "dividend":
        if isinstance(curve := getattr(fit.market, name), jb.Curve):
            knots |= {f"{name}[{i}]": f"{time:.4f}" for i, time in enumerate(curve.times.tolist())}
    values = np.where(fit.undetermined, "undetermined", [f"{x:.6f}" for x in fit.values.tolist()])
    parameters = [
        ["parameter", *fit.names],
        ["until", *(knots.get(name, "") for name in fit.names)],
        ["value", *values.tolist()],
        ["standard error", *(f"{error:.6f}" for error in fit.standard_errors.tolist())],
    ]
    quoted = [np.atleast_1d(quote._level) for quote in found.quotes]
    quotes = [
        ["quote", *found.names],
        ["in", *_units(found).tolist()],
        ["quoted", *figures(np.concatenate(quoted).tolist())],
        ["residual", *(f"{residual:+z.6f}" for residual in fit.residuals.tolist())],
    ]
    report = "\n".join(map(printable, fit.report(found.names).split("\n")))
    return "\n\n".join([table(quotes), table(parameters), report])


def _plot(quotes: dict[str, Quotes], fits: dict[str, calibration.Fit]) -> Any:
    from matplotlib.figure import Figure

    units = sorted({unit for found in quotes.values() for unit in _units(found)}, reverse=True)
    figure = Figure(figsize=(4.2 * (1 + len(units)), 3.8), layout="constrained")
    curve, *panels = figure.subplots(1, 1 + len(units))
    for name, fit in fits.items():
        vol, expiries = fit.market.vol, quotes[name].expiries
        steps = vol if isinstance(vol, jb.Curve) else jb.Curve([expiries.max()], [vol])
        label = printable(name).replace("$", r"\$")
        curve.step([0, *steps.times], [steps.values[0], *steps.values], label=label or None)
        for unit, panel in zip(units, panels, strict=True):
            own = _units(quotes[name]) == unit
            panel.plot(expiries[own], np.asarray(fit.residuals)[own], ".")
    curve.set(title="instantaneous volatility", xlabel="time (years)")
    for unit, panel in zip(units, panels, strict=True):
        panel.sharex(curve)
        most = max(*np.abs(panel.get_ylim()), 1e-3)  # rounding is not worth a scale of its own
        panel.axhline(0, color="grey", linewidth=0.8)
        panel.set(title=f"model less quote, in {unit}", xlabel="expiry (years)", ylim=(-most, most))
    if any(fits):
        curve.legend()
    return figure


def _failure(quotes: dict[str, Quotes], fits: dict[str, calibration.Fit]) -> list[Problem]:
    """The bounds that are broken, by line. Options are offered only where they may help."""
    problems, curved = [], False
    for name, fit in fits.items():
        if not fit.converged:
            lines = quotes[name].lines
            broken = fit.broken_bounds(f"line {line}" for line in lines)
            problems += [Problem(cause, lines[row]) for row, cause in broken.items()]
            curved |= not broken and isinstance(fit.market.vol, jb.Curve)
    advice = "check the quotes named above"
    if problems:
        advice = "correct or remove the quotes on these lines, or check their spot and rates"
    if curved:
        advice += ", or try --smoothness, fewer --knots or --flat"
    return [Problem(f"the fit did not converge, so no market is written: {advice}"), *problems]


def run(options: argparse.Namespace) -> None:
    check_outputs(options.output, options.plot, [options.quotes, options.market])
    quotes, fits = read_all_quotes(options.quotes, read_options(options)), {}
    for name, found in quotes.items():
        start = _start(found, options)
        try:
            fits[name] = calibration.fit(
                found.quotes, start, parameters=options.fit, smoothness=options.smoothness
            )
        except ValueError as error:
            raise FileError(options.quotes, str(error)) from None
        print(f"{printable(name)}\n\n" * bool(name) + _shown(found, fits[name]) + "\n")
    if options.plot:
        write_plot(options.plot, _plot(quotes, fits))
    if not all(fit.converged for fit in fits.values()):
        raise FileError(options.quotes, _failure(quotes, fits))
    if options.output:
        markets = {name: fit.market for name, fit in fits.items()}
        with whole_file(options.output) as file:
            file.write(jb.to_json(markets.get("") if list(markets) == [""] else markets).encode())
    else:
        print("Pass --output MARKET.json to keep this market for `jaxbarrier risk --market`.")
