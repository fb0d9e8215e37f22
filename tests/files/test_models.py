"""Books and tables of markets that give a Heston or a VannaVolga. All are invented."""

import re
import warnings

import pytest

import greeks
import jaxbarrier as jb

TRADE, CALL = "contract,payoff,strike,expiry", "european,call,100,1"
HESTON = jb.Heston(variance=0.04, long_variance=0.05, reversion=2, vol_of_vol=0.6, correlation=-0.7)
NUMBERS = "0.04,0.05,2,0.6,-0.7"


@pytest.fixture
def market_of(tmp_path):
    def read(headings, cells, *, apart=False, **options):
        book, markets = tmp_path / "book.csv", tmp_path / "markets.csv"
        if apart:
            markets.write_text(f"spot,{headings}\n" + "".join(f"100,{x}\n" for x in cells.split()))
            book.write_text(f"{TRADE}\n{CALL}")
            options["market"] = markets
        else:
            book.write_text(f"{TRADE},spot,{headings}\n{CALL},100,{cells}")
        with warnings.catch_warnings(action="ignore"):
            return greeks.read_book(book, **options)[0].market

    return read


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize(
    "headings",
    [
        "variance,long_variance,reversion,vol_of_vol,correlation",
        "v0,theta,kappa,xi,rho",
        "V0,Theta,Kappa,Sigma,Rho",
    ],
)
def test_hestons_columns(market_of, headings, apart):
    assert repr(market_of(headings, NUMBERS, apart=apart).vol) == repr(HESTON)


def test_greek_letters_keep_their_released_meanings(market_of):
    assert market_of("sigma,theta,rho", "0.2,-3,40").vol == 0.2
    assert market_of("sigma,theta,rho,v0,kappa", "0.2,-3,40,,").vol == 0.2
    assert market_of("sigma,rho,v0,kappa", "0.2,40,1,1", ignore_column="v0,kappa").vol == 0.2
    assert market_of("atm iv", "0.2").vol == 0.2


def test_a_model_may_have_curves_of_rates(market_of):
    rows = f"{NUMBERS},1,0.01 {NUMBERS},2,0.03"
    market = market_of("v0,theta,kappa,xi,rho,until,rate", rows, apart=True)
    assert (repr(market.vol), market.rate.values.tolist()) == (repr(HESTON), [0.01, 0.03])


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("headings", ["put_vol,vol,call_vol", "vol_25p,vol_atm,vol_25c"])
def test_vanna_volgas_columns(market_of, headings, apart):
    market = market_of(f"{headings},delta_type", "0.1,9%,0.085,spot_pa", apart=apart)
    wanted = jb.VannaVolga(put=0.1, atm=0.09, call=0.085, convention="spot_premium")
    assert repr(market.vol) == repr(wanted)


@pytest.mark.parametrize(
    ("headings", "cells", "apart", "cause"),
    [
        ("v0,theta,kappa,xi,rho,vol", f"{NUMBERS},0.2", False, "given beside Heston's parameters"),
        ("v0,theta,kappa,xi,rho,gamma", f"{NUMBERS},1", False, "--column long_variance=theta"),
        ("v0,theta,kappa,xi", "0.04,0.05,2,0.6", True, "correlation: is empty, but a Heston"),
        ("v0,theta,kappa,xi,rho", "4,0.05,2,0.6,-0.7", False, "a volatility of 200% or more"),
        ("v0,theta,kappa,xi,rho", "0.04,0.05,2,0.6,-1.7", True, "must be from -1 to 1"),
        ("vol,correlation", "0.2,0.5", True, "needs the other four"),
        ("vol,put_vol", "0.2,0.21", False, "call_vol: is empty, but a vanna-volga market"),
        ("vol,put_vol,call_vol,until", ".2,.21,.2,1 .2,.22,.2,2", True, "cannot change with until"),
    ],
)
def test_refusals_name_the_cause(market_of, headings, cells, apart, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        market_of(headings, cells, apart=apart)
