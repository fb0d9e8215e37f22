"""`jaxbarrier calibrate`: fits each underlying's volatility to its quotes."""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np

import calibration
import jaxbarrier as jb
from calibration._internal import for_fitting
from jaxbarrier._internal import (
    FileError,
    Problem,
    Quotes,
    dated_json,
    printable,
    read_all_quotes,
)
from jaxbarrier_cli import _by_delta
from jaxbarrier_cli._by_delta_plots import fit_plot
from jaxbarrier_cli._fitting import Fitted, fitted
from jaxbarrier_cli._messages import notice
from jaxbarrier_cli._output import (
    check_outputs,
    named_for,
    plot_text,
    whole_file,
    write_plot,
    write_table,
)
from jaxbarrier_cli._reading import read_options
from jaxbarrier_cli._report import figures, table
from jaxbarrier_cli._smile_plot import smile_plot
from jaxbarrier_cli._smiles import is_at_the_money, smiles_of, widest_smile
from jaxbarrier_cli._summary import Cell, quote_columns, residual_columns, stacked, summary


def _units(found: Quotes) -> np.ndarray:
    units = ["vol" if quote.price is None else "price" for quote in found.quotes]
    return np.repeat(units, [np.size(quote._level) for quote in found.quotes])


def _parameters(fit: calibration.Fit) -> str:
    knots: dict[str, str] = {}
    for name in "vol", "rate", "dividend":
        if isinstance(curve := getattr(fit.market, name), jb.Curve):
            knots |= {f"{name}[{i}]": f"{time:.4f}" for i, time in enumerate(curve.times.tolist())}
    values = [f"{x:.6f}" for x in fit.values.tolist()]
    errors = [f"{error:.6f}" for error in fit.standard_errors.tolist()]
    until = ["until", *(knots.get(name, "") for name in fit.names)]
    if isinstance(fit.market.vol, jb.Heston):  # whose values are used, determined or not
        errors = np.where(fit.undetermined, "undetermined", errors).tolist()
    else:
        values = np.where(fit.undetermined, "undetermined", values).tolist()
    columns = [["parameter", *fit.names], until, ["value", *values], ["standard error", *errors]]
    is_idle = isinstance(fit.market.vol, jb.Heston) and not any(until[1:])
    return table([column for column in columns if not (is_idle and column is until)])


def _listed(found: Quotes, fit: calibration.Fit) -> str:
    quoted = [np.atleast_1d(quote._level) for quote in found.quotes]
    quotes = [
        ["quote", *found.names],
        ["in", *_units(found).tolist()],
        ["quoted", *figures(np.concatenate(quoted).tolist())],
        ["residual", *(f"{residual:+z.6f}" for residual in fit.residuals.tolist())],
    ]
    return table(quotes)


def _shown(result: Fitted, model: str) -> str:
    found, fit = result.quotes, result.fit
    report = "\n".join(map(printable, fit.report(found.names).split("\n")))
    if model == "curve" and not (found.is_chain or found.by_delta):
        return "\n\n".join([_listed(found, fit), _parameters(fit), report])
    text = _by_delta.summary(found, fit) if found.by_delta else summary(found, fit, result.smiles)
    if model == "heston" or (model == "curve" and found.by_delta):
        return "\n\n".join([text, _parameters(fit), report])
    return f"{text}\n{report}"


def _plot(quotes: dict[str, Quotes], fits: dict[str, calibration.Fit]) -> Any:
    from matplotlib.figure import Figure

    units = sorted({unit for found in quotes.values() for unit in _units(found)}, reverse=True)
    figure = Figure(figsize=(4.2 * (1 + len(units)), 3.8), layout="constrained")
    curve, *panels = figure.subplots(1, 1 + len(units))
    for name, fit in fits.items():
        vol, expiries = fit.market.vol, quotes[name].expiries
        steps = vol if isinstance(vol, jb.Curve) else jb.Curve([expiries.max()], [vol])
        curve.step(
            [0, *steps.times], [steps.values[0], *steps.values], label=plot_text(name) or None
        )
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
    if any(found.by_delta for found in quotes.values()):
        advice += ", and their --delta and --strangle"
    if any(isinstance(fit.market.vol, jb.LocalVol) for fit in fits.values()):
        advice += ", or try a larger --smoothness"
    elif any(isinstance(fit.market.vol, jb.Heston) for fit in fits.values()):
        advice += ", or hold some parameters with --market and --fit"
    elif curved:
        advice += ", or try --smoothness, fewer --knots or --flat"
    return [Problem(f"the fit did not converge, so no market is written: {advice}"), *problems]


def _for_a_curve(name: str, found: Quotes, options: argparse.Namespace) -> Quotes:
    """A chain's wings would only drag its curve away from the money, so a smile is left out."""
    subject = "the quotes" + f" of {name}" * bool(name)
    if found.by_delta:
        is_atm = np.array([entry.point == "atm" for entry in found.by_delta])
        if not is_atm.all():
            notice(f"{options.quotes}: of {subject}, a curve fits only those at the money")
        return found.only(is_atm)
    if not (width := widest_smile(smiles := smiles_of(found, found.market))):
        return found
    text = f"show a smile of up to {100 * width:.1f} volatility points, which a curve cannot fit"
    if found.is_chain and options.fit == ["vol"]:
        found = found.only(is_at_the_money(smiles))
        text += f". So only the {len(found.names):,} at the money are used"
    notice(f"{options.quotes}: {subject} {text}. To fit the smile, pass --model local")
    return found


def _write_market(
    quotes: dict[str, Quotes], fits: dict[str, calibration.Fit], options: argparse.Namespace
) -> None:
    """A surface, or a chain's curves, holds only on its date, which is therefore kept."""
    markets = {name: fit.market for name, fit in fits.items()}
    data, found = markets.get("") if list(markets) == [""] else markets, next(iter(quotes.values()))
    is_dated = found.is_chain or found.by_delta or options.model != "curve"
    has_one_date = len({own.today for own in quotes.values()}) == 1
    today = found.today if is_dated and has_one_date else None
    with whole_file(options.output) as file:
        text = dated_json(data, today, options.day_count) if today else jb.to_json(data)
        file.write(text.encode())


def _residuals(result: Fitted) -> dict[str, list[Cell]]:
    name, found, fit = result.name, result.quotes, result.fit
    if found.by_delta:
        return _by_delta.quote_columns(name, found) | _by_delta.residual_columns(found, fit)
    smiles, broken = result.smiles, fit.broken_bounds(found.names)
    return quote_columns(name, found, smiles) | residual_columns(smiles, broken)


def _draw(results: list[Fitted], options: argparse.Namespace) -> None:
    """Curves share a plot, but each smile has its own."""
    quotes, fits = {x.name: x.quotes for x in results}, {x.name: x.fit for x in results}
    if options.model == "curve" and not any(found.by_delta for found in quotes.values()):
        write_plot(options.plot, _plot(quotes, fits))
        return
    for result in results:
        name, found, fit = result.name, result.quotes, result.fit
        if found.by_delta:
            figure = fit_plot(name, found, fit)
        else:
            figure = smile_plot(name, found, result.smiles, fit.market.vol)
        write_plot(named_for(options.plot, name) if len(fits) > 1 else options.plot, figure)


def _default_model(quotes: dict[str, Quotes], options: argparse.Namespace) -> str:
    """Risk reversals and butterflies are there only to be fitted by a smile."""
    is_of_curve = options.knots or options.flat or options.fit != ["vol"]
    has_wings = any(x.point != "atm" for found in quotes.values() for x in found.by_delta)
    return "local" if has_wings and not is_of_curve else "curve"


def run(options: argparse.Namespace) -> None:
    outputs = {"--output": options.output, "--residuals": options.residuals}
    check_outputs(outputs, options.plot, [options.quotes, options.market, *options.dividends])
    is_of_smile = options.model in ("local", "heston")
    reading = replace(for_fitting(read_options(options)), chain=options.chain or is_of_smile)
    quotes, results = read_all_quotes(options.quotes, reading), []
    options.model = options.model or _default_model(quotes, options)
    if options.model == "curve":
        quotes = {name: _for_a_curve(name, found, options) for name, found in quotes.items()}
    for name, found in quotes.items():
        results.append(Fitted(name, found, fitted(found, options)))
        text = _shown(results[-1], options.model)
        print(f"{printable(name)}\n\n" * bool(name) + text + "\n", flush=True)
    if options.residuals:
        parts = [(result.quotes, _residuals(result)) for result in results]
        write_table(options.residuals, stacked(parts))
    if options.plot:
        _draw(results, options)
    fits = {result.name: result.fit for result in results}
    if not all(fit.converged for fit in fits.values()):
        raise FileError(options.quotes, _failure(quotes, fits))
    if options.output:
        _write_market(quotes, fits, options)
    else:
        print("Pass --output MARKET.json to keep this market for `jaxbarrier risk --market`.")
