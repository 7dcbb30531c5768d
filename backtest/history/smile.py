"""One day of a chain as a smile: the forwards that its quotes imply, and the options that are worth fitting."""

import datetime
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from backtest.contracts.contract import Date, years_between
from backtest.errors import InputError
from backtest.history.chain import Chain, OptionQuotes, read_chain
from backtest.history.chain.reading import KEY
from backtest.history.reading import Remarks
from backtest.numerics.arrays import Array
from backtest.numerics.lognormal import black, implied_deviation
from backtest.readers import Source
from backtest.spec import Positive, Rate, Whole, spec

if TYPE_CHECKING:
    import pandas as pd

_PAIRS_FOR_FORWARD, _FEWEST_PAIRS_FOR_RATE = 10, 4
_WIDEST_RATE, _RATE_DOUBT = 0.25, 0.01
_USUAL_YIELDS = -0.01, 0.08
_IN_A_FIT = {
    ", which a replay does not have. One held to its expiry is settled at the close": (
        ". The fit counts their last day in full"
    ),
    "a replay": "the fit",
    "are refused if asked for": "are left out",
}


@spec
class Choices:
    date: Date | None
    """The day of the quotes."""
    spot: Positive | None
    """The stock's price on that day."""
    rate: Rate | None
    """The risk-free rate, continuously compounded: 0.05 is 5%."""
    dividend_yield: Rate | None
    """As a fraction of the price a year."""
    least_days: Annotated[Whole, Field(ge=1)]
    """Options with fewer days to run are left out."""
    least_delta: Annotated[float, Field(strict=True, ge=1e-4, lt=0.5)]
    """Options further out of the money than this delta are left out."""


@dataclass(frozen=True, eq=False)
class Smile:
    date: datetime.date
    spot: float
    dividend_yield: float
    rates: tuple[tuple[float, float], ...]
    """The zero rate to each expiry, which with the spot and the yield gives its forward."""
    quotes: "pd.DataFrame"
    notes: list[str]


def read_smile(given: Any, chosen: Choices) -> Smile:
    try:
        chain, day, notes = _read(given, chosen.date)
        quotes = chain.on(day)
    except InputError as error:
        raise InputError(str(error).replace(f"In {KEY}, set", "Set").replace(KEY, "chain")) from error.__cause__
    quotes["years"] = [years_between(day, expiry) for expiry in quotes["expiry"]]
    quotes["mid"] = (quotes["bid"] + quotes["ask"]) / 2
    left_out, total = dict[str, int](), len(quotes)

    def keep(quotes: "pd.DataFrame", wanted: Any, otherwise: str) -> "pd.DataFrame":
        left_out[otherwise] = int((~wanted).sum())
        if not wanted.any():
            reasons = ", ".join(f"{why} ({count:,})" for why, count in left_out.items() if count)
            raise InputError(f"chain: no quote of {day} is left to fit: {reasons or 'none is usable'}.")
        return quotes.iloc[np.flatnonzero(wanted)].copy()

    lasts = quotes["years"] * 365 > chosen.least_days - 0.5
    quotes = keep(quotes, lasts, f"under least_days = {chosen.least_days} to run")
    quotes = keep(quotes, quotes["bid"] > 0, "no bid")
    if chain.is_american:
        notes.append("The options are American and are fitted as European, which overstates the puts' volatilities.")
    spot, dividend_yield, rates = _carry(quotes, chosen.spot or chain.underlying(day), chosen, notes)
    rate = quotes["years"].map(rates)
    quotes["discount"] = np.exp(-rate * quotes["years"])
    quotes["forward"] = spot * np.exp((rate - dividend_yield) * quotes["years"])
    quotes = keep(quotes, (quotes["strike"] >= quotes["forward"]) == (quotes["side"] > 0), "in the money")
    most = quotes["discount"] * np.minimum(quotes["forward"], quotes["strike"])
    quotes = keep(quotes, quotes["mid"] < 0.999 * most, "dearer than any volatility makes it")
    for price in ("bid", "ask", "mid"):
        quotes[f"{price}_volatility"] = volatilities(quotes, quotes[price].to_numpy())
    moneyness, years, side = _terms(quotes)
    delta = abs(black(moneyness, quotes["mid_volatility"].to_numpy() * np.sqrt(years), side)[1])
    quotes = keep(quotes, delta >= chosen.least_delta, f"under least_delta = {chosen.least_delta:g}")
    reasons = ", ".join(f"{why} ({count:,})" for why, count in left_out.items() if count)
    if reasons:
        notes.append(f"Of {total:,} quotes, {len(quotes):,} are fitted. Left out: {reasons}.")
    quotes = quotes.sort_values(["years", "strike"], ignore_index=True)
    return Smile(day, spot, dividend_yield, tuple(rates.items()), quotes, notes)


def _terms(quotes: "pd.DataFrame") -> tuple[Array, Array, Array]:
    return (quotes["forward"] / quotes["strike"]).to_numpy(), quotes["years"].to_numpy(), quotes["side"].to_numpy()


def volatilities(quotes: "pd.DataFrame", prices: Array) -> Array:
    """At which Black's formula, with no default, gives these prices."""
    moneyness, years, side = _terms(quotes)
    shares = prices / (quotes["discount"] * quotes["strike"]).to_numpy()
    return np.asarray(implied_deviation(moneyness, shares, side) / np.sqrt(years))


def _read(given: Any, date: datetime.date | None) -> tuple[Chain, datetime.date, list[str]]:
    source = given if isinstance(given, Source) else Source(given)
    source = OptionQuotes(**{field.name: getattr(source, field.name) for field in fields(source) if field.init})
    try:
        chain = read_chain(source, remarks := Remarks())
    except InputError as error:
        if date is None or source.date is not None:
            raise
        try:  # A file without a column of dates takes the day as its own, and any other refuses that.
            chain = read_chain(source := replace(source, date=date), remarks := Remarks())
        except InputError:
            raise error from None
    if date is None and len(chain.days) > 1:
        raise InputError(
            f"date: is missing, and the chain runs from {chain.days[0]} to {chain.days[-1]}. Give one day."
        )
    day, notes = date or chain.days[0], []
    if day not in chain.days:
        nearest = min(chain.days, key=lambda each: abs(each - day))
        raise InputError(f"date: the chain has no quotes on {day}. The nearest day is {nearest}.")
    if where := chain.commonest_settlement(day):
        chain = read_chain(replace(source, where=where), remarks := Remarks())
        notes.append(
            f'Contracts that settle in different ways share strikes. The commoner are used: where = "{where}".'
        )
    for note in remarks.notes:
        for of_replay, of_fit in _IN_A_FIT.items():
            note = note.replace(of_replay, of_fit)
        notes.append(note.removeprefix(f"{KEY}: "))
    return chain, day, notes


def _carry(
    quotes: "pd.DataFrame", spot: float | None, chosen: Choices, notes: list[str]
) -> tuple[float, float, dict[float, float]]:
    """The spot, the yield and each expiry's zero rate, from put–call parity where they are not given."""
    calls, puts = (quotes[quotes["side"] == side].set_index(["years", "strike"])["mid"] for side in (1, -1))
    pairs: dict[Any, tuple[Array, Array]] = {}
    for years, gaps in (calls - puts).dropna().groupby(level="years"):
        nearest = gaps.iloc[np.argsort(abs(gaps.to_numpy()), kind="stable")]
        pairs[years] = nearest.index.get_level_values("strike").to_numpy(), nearest.to_numpy()
    rate, dividend_yield = _rate(pairs, notes) if chosen.rate is None else chosen.rate, chosen.dividend_yield
    times = np.array(list(pairs))
    forwards = [np.median((k + gaps * np.exp(rate * years))[:_PAIRS_FOR_FORWARD]) for years, (k, gaps) in pairs.items()]
    if not pairs and spot is None:
        raise InputError("spot: is missing, and no strike has both a call and a put to imply it from. Give it.")
    if min(forwards, default=1.0) <= 0:
        raise InputError(
            "chain: its calls and puts imply a forward that is not positive. Check its columns and strikes."
        )
    logs = np.log(forwards) - rate * times  # Each is log(spot) − yield·years.
    if dividend_yield is None and spot is not None and pairs:
        dividend_yield = float(times @ (np.log(spot) - logs) / (times @ times))
    elif dividend_yield is None and len(pairs) > 1:
        dividend_yield = -float(np.polyfit(times, logs, 1)[0])
    elif dividend_yield is None:
        dividend_yield = 0.0
        notes.append("The quotes do not show the dividend yield, so it is taken as zero.")
    if spot is None:
        spot = float(np.exp(logs[0] + dividend_yield * times[0]))
        notes.append(f"The chain has no price of the stock. Its nearest forward implies {spot:.6g}.")
    spot, dividend_yield = float(f"{spot:.8g}"), round(dividend_yield, 6)
    rates = dict.fromkeys(np.unique(quotes["years"]).tolist(), rate)
    rates |= zip(times.tolist(), (rate + dividend_yield + (logs - np.log(spot)) / times).round(8).tolist(), strict=True)
    furthest = max(rates, key=lambda years: abs(rates[years] - rate))
    if max(abs(rates[furthest]), abs(dividend_yield)) > 1:
        raise InputError(
            f"spot: {spot:g} is too far from the forwards that the quotes imply. Check it, or leave it out."
        )
    if chosen.dividend_yield is None and not _USUAL_YIELDS[0] <= dividend_yield <= _USUAL_YIELDS[1]:
        notes.append(
            f"The forwards imply a dividend yield of {dividend_yield:.2%}. Unless the stock is dear to borrow or a "
            f"large dividend is due, the rate is wrong or the spot of {spot:g} is not of the quotes' moment. Give them."
        )
    if abs(rates[furthest] - rate) > _RATE_DOUBT:
        given = "the dividend yield given is wrong, " if chosen.dividend_yield is not None else ""
        notes.append(
            f"The forward at {furthest:.3g} years needs a rate of {rates[furthest]:.2%}, against {rate:.2%} overall: "
            f"{given}a dividend falls unevenly, or the spot is not of the quotes' moment. The fitted market has that "
            "rate, and discounts at it."
        )
    return spot, dividend_yield, rates


def _rate(pairs: dict[float, tuple[Array, Array]], notes: list[str]) -> float:
    """A call less a put falls with the strike by the discount factor. Long expiries and wide ranges show it best.

    The slope is a median of medians, which one bad quote in four does not move.
    """
    from scipy.stats import siegelslopes

    rates, weights = [], []
    for years, (strikes, gaps) in pairs.items():
        near = slice(max(min(strikes.size // 2, 200), _FEWEST_PAIRS_FOR_RATE))
        if strikes.size >= _FEWEST_PAIRS_FOR_RATE and (discount := -siegelslopes(gaps[near], strikes[near])[0]) > 0:
            rates.append(-np.log(discount) / years)
            weights.append((years * np.ptp(strikes[near])) ** 2)
    if not rates:
        raise InputError("rate: is missing, and too few strikes have both a call and a put to imply it. Give it.")
    rate = float(np.average(rates, weights=weights))
    if not -_WIDEST_RATE / 10 < rate < _WIDEST_RATE:
        raise InputError(
            f"rate: is missing, and put–call parity gives {rate:.1%}, as it may for American options or wide quotes. "
            "Give it."
        )
    doubt = " Expiries so short show it only roughly, so give the rate if you know it." if max(pairs) < 0.25 else ""
    notes.append(f"Put–call parity gives a rate of {rate:.2%}.{doubt}")
    return rate
