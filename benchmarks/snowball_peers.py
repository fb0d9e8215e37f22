"""One peer's snowball, in that peer's own environment, for `benchmarks.autocallables`.

The arguments are the peer's name and the terms as JSON. Each line of input names an engine, and
gets its price as a line of JSON. pricelib also answers `calendar`.
"""

import contextlib
import datetime
import json
import logging
import sys


def pricelib_runs(terms):
    sys.modules["requests"] = None  # or else importing it asks PyPI for a newer version
    import numpy as np
    import pricelib as pl

    start = datetime.date.fromisoformat(terms["start"])
    pl.set_evaluation_date(start)

    def snowball(engine, vol):
        process = pl.GeneralizedBSMProcess(
            spot=pl.SimpleQuote(terms["spot"]),
            interest=pl.ConstantRate(terms["rate"]),
            div=pl.ConstantRate(terms["dividend"]),
            vol=vol,
        )
        return pl.StandardSnowball(
            s0=terms["spot"],
            barrier_out=terms["upper"],
            barrier_in=terms["lower"],
            coupon_out=terms["coupon"],
            lock_term=terms["first_call_month"],
            maturity=terms["years"],
            start_date=start,
            t_step_per_year=terms["trading_year"],
            engine=engine(process),
        )

    flat = pl.BlackConstVol(terms["vol"])
    times, levels, values = map(np.array, terms["surface"])
    # It reads the surface at the start of each step, where ours still has the row before.
    local = pl.LocalVolSurface(times - 1e-9, levels, volval=values)
    grid = snowball(pl.FdmSnowBallEngine, flat)
    calendar = {
        "trading_days": list(map(int, grid.obs_dates.count_business_days(start))),
        "calendar_days": list(map(int, grid.obs_dates.count_calendar_days(start))),
    }
    return {
        "calendar": lambda: calendar,
        "grid": grid.price,
        "local grid": snowball(pl.FdmSnowBallEngine, local).price,
        "quadrature": snowball(pl.QuadSnowballEngine, flat).price,
    }


def quantark_runs(terms):
    """It gets the dates and the curves that ours does, in trading time."""
    from quantark import param
    from quantark.asset.equity.engine.quad.snowball_quad_engine import SnowballQuadEngine
    from quantark.asset.equity.engine.quad.v2 import SnowballQuadEngineV2
    from quantark.asset.equity.param.quad_v2_params import QuadV2Params
    from quantark.asset.equity.product.option import snowball_config as config
    from quantark.asset.equity.product.option.snowball_option import SnowballOption
    from quantark.param.rrf.rate_curve import LinearRateCurve
    from quantark.priceenv import PricingEnvironment

    days, rates = terms["watched"], terms["zero_rates"]
    yields = [rate - terms["rate"] + terms["dividend"] for rate in rates]
    market = PricingEnvironment(
        spot_quote=param.SpotQuote(terms["spot"]),
        vol_surface=param.FlatVolSurface(terms["vol"]),
        rate_curve=LinearRateCurve(list(zip(days, rates, strict=True))),
        div_yield=param.TermStructureDividendYield(days, yields),
        valuation_date=datetime.datetime.fromisoformat(terms["start"]),
    )
    note = SnowballOption(
        initial_price=terms["spot"],
        strike=terms["spot"],
        maturity=days[-1],
        barrier_config=config.BarrierConfig(
            ko_barrier=terms["upper"],
            ko_rate=terms["call_coupons"],
            ko_observation_dates=terms["dates"],
            ki_barrier=terms["lower"],
            ki_observation_dates=days,
        ),
        payoff_config=config.PayoffConfig(rebate_rate=terms["call_coupons"][-1]),
        accrual_config=config.AccrualConfig(is_annualized=False),
    )
    coarse = QuadV2Params(order=4, cells_per_sd=0.5, tail_sd=8, domain_sd=8.5)
    # An engine keeps its last solution, so each price takes a new one.
    return {
        "quadrature": lambda: SnowballQuadEngine().price(note, market),
        "second quadrature": lambda: SnowballQuadEngineV2().price(note, market),
        "coarse quadrature": lambda: SnowballQuadEngineV2(coarse).price(note, market),
    }


def main():
    peer, terms = sys.argv[1:]
    logging.disable()
    answers = sys.stdout
    with contextlib.redirect_stdout(sys.stderr):
        runs = {"pricelib": pricelib_runs, "quantark": quantark_runs}[peer](json.loads(terms))
        for line in sys.stdin:
            print(json.dumps(runs[line.strip()]()), file=answers, flush=True)


if __name__ == "__main__":
    main()
