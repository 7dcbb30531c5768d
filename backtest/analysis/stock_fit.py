"""Heston's model, jumps, or both, fitted to one day's option chain."""

import datetime
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from backtest.analysis.plots.smile import plot_smile
from backtest.analysis.plots.style import axes
from backtest.contracts.legs import Payment, Vanilla
from backtest.engines.pricing import Pricing
from backtest.errors import InputError
from backtest.history.smile import Choices, Smile, read_smile, volatilities
from backtest.markets.credit.hazard_curve import HazardCurve
from backtest.markets.equity.stock import Stock
from backtest.markets.market import Market
from backtest.markets.model import Model
from backtest.numerics.arrays import Array
from backtest.spec import Fraction, Hazard, spec

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Kind = Literal["heston", "jumps", "bates"]

_RANGES = {
    "volatility": (0.01, 4.0),
    "heston.speed": (0.01, 50.0),
    "heston.level": (1e-4, 16.0),
    "heston.volatility": (0.01, 10.0),
    "heston.correlation": (-0.99, 0.99),
    "jumps.rate": (1e-3, 20.0),
    "jumps.mean": (-2.0, 1.0),
    "jumps.std": (0.005, 1.0),
}
_TABLES = {"heston": ("heston",), "jumps": ("jumps",), "bates": ("heston", "jumps")}
_LEAST_DOUBT = 0.005
"""In volatility. A quote whose half spread is well beyond this counts for less."""
_FAR_MISS = 0.03
"""In volatility, beyond the bid or the ask."""
_MOST_TRIES = 150


@spec
class _Terms:
    model: Kind
    """What to fit: bates is heston with jumps."""
    hazard: Hazard
    """The default rate a year, which is held as given."""
    drop_at_default: Fraction
    """The fraction of its price that the stock loses at default."""

    def __post_init__(self) -> None:
        if bool(self.hazard) != bool(self.drop_at_default):
            missing = "drop_at_default" if self.hazard else "hazard"
            raise InputError(f"{missing}: is missing. Default moves a listed option only with a hazard and a drop.")


@dataclass(frozen=True, eq=False)
class StockFit:
    """Errors are the model's less the quote's mid. Volatilities are those of Black's formula, with no default."""

    model: str
    date: datetime.date
    market: Market
    """Ready to run. It gives the prices in `errors`."""
    errors: "pd.DataFrame"
    """A row for each option that was fitted."""
    notes: list[str]

    @property
    def rmse(self) -> float:
        """Of the implied volatilities: 0.01 is one point."""
        return _rms(self.errors["volatility_error"])

    def by_expiry(self) -> "pd.DataFrame":
        """The errors summed up for each expiry, and for `all`."""
        import pandas as pd

        groups = [(str(expiry), rows) for expiry, rows in self.errors.groupby("expiry")]
        return pd.DataFrame(
            {
                "expiry": expiry,
                "quotes": len(rows),
                "volatility_rmse": _rms(rows["volatility_error"]),
                "volatility_worst": abs(rows["volatility_error"]).max(),
                "price_rmse": _rms(rows["error"]),
                "within_spread": rows["price"].between(rows["bid"], rows["ask"]).mean(),
            }
            for expiry, rows in (*groups, ("all", self.errors))
        )

    def keys(self) -> dict[str, Any]:
        """The table `market` of a scenario."""
        stock, credit, rate = self.market.stock, self.market.credit, self.market.rate
        assert stock is not None and isinstance(rate, tuple)
        keys = {"rate": [list(point) for point in rate], "stock": {k: v for k, v in asdict(stock).items() if v}}
        return keys | (
            {"credit": {"model": "hazard-curve", "hazard": credit.hazard}} if isinstance(credit, HazardCurve) else {}
        )

    def toml(self) -> str:
        """The same, to be pasted into a scenario file."""
        keys = self.keys()
        tables = {"market": {"rate": keys.pop("rate")}} | {f"market.{name}": table for name, table in keys.items()}
        lines = [[f"[{name}]", *(f"{k} = {_toml(v)}" for k, v in table.items())] for name, table in tables.items()]
        return "\n\n".join(map("\n".join, lines)) + "\n"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The quoted and the fitted smile of each expiry."""
        plot_smile(self.errors, f"The {self.model} model and the quotes of {self.date}", ax := axes(ax, 5.0))
        return ax


def fit_stock(
    chain: Any,
    model: Kind = "heston",
    *,
    date: datetime.date | str | None = None,
    spot: float | None = None,
    rate: float | None = None,
    dividend_yield: float | None = None,
    hazard: float = 0.0,
    drop_at_default: float = 0.0,
    least_days: int = 7,
    least_delta: float = 0.02,
) -> StockFit:
    """`market.stock` fitted to one day's options that are out of the money, by least squares in implied volatility.

    Args:
        chain: A file, a `Source` or a DataFrame, read as `history.options` reads it.
        model: "heston", "jumps", or "bates" for both.
        date: The day, if the chain has several or names none.
        spot: By default the chain's own, or else what its forwards imply.
        rate: By default from put–call parity.
        dividend_yield: By default what the forwards imply.
        hazard: With `drop_at_default`, a default that the options price too. Both are held as given.
        drop_at_default: The fraction of its price that the stock then loses.
        least_days: Options with fewer days to run are left out.
        least_delta: And those further out of the money than this delta.
    """
    from scipy.optimize import least_squares

    terms = _Terms(model, hazard, drop_at_default)
    smile = read_smile(chain, Choices(date, spot, rate, dividend_yield, least_days, least_delta))  # type: ignore[arg-type]
    quotes, names = (
        smile.quotes,
        [name for name in _RANGES if name.partition(".")[0] in ("volatility", *_TABLES[model])],
    )
    if len(quotes) <= len(names):
        raise InputError(
            f"chain: {len(quotes)} quotes are left to fit, and the {model} model has {len(names)} parameters. "
            "Give more strikes, or lower least_delta or least_days."
        )
    mids, quoted = quotes["mid"].to_numpy(), quotes["mid_volatility"].to_numpy()
    doubt = np.hypot(_LEAST_DOUBT, (quotes["ask_volatility"] - quotes["bid_volatility"]).to_numpy() / 2)
    deviation, moneyness = quoted * np.sqrt(quotes["years"]), np.log(quotes["forward"] / quotes["strike"])
    density = np.exp(-((moneyness / deviation + deviation / 2) ** 2) / 2) / np.sqrt(2 * np.pi)
    vega = (quotes["discount"] * quotes["forward"] * density * np.sqrt(quotes["years"])).to_numpy()

    def misses(values: Array) -> Array:
        return np.asarray((_prices(_market(smile, terms, names, values), quotes) - mids) / (vega * doubt))

    low, high = np.array([_RANGES[name] for name in names]).T
    starts = np.clip([[start[name] for name in names] for start in _starts(quotes)], low, high)
    tries = [
        least_squares(
            misses, start, bounds=(low, high), x_scale=abs(start), diff_step=1e-5, ftol=1e-6, max_nfev=_MOST_TRIES
        )
        for start in starts
    ]
    best = min(tries, key=lambda each: each.cost)
    market = _market(smile, terms, names, [float(f"{value:.6g}") for value in best.x])
    errors = _errors(quotes, _prices(market, quotes))
    notes = [*smile.notes, *_too_much_default(smile, terms), *_far_misses(errors), *_doubts(names, best, quotes)]
    return StockFit(model, smile.date, market, errors, notes)


def _starts(quotes: "pd.DataFrame") -> list[dict[str, float]]:
    """From the volatilities at the money: slow with rare large jumps, quick with many small ones, and rising."""
    nearest = abs(np.log(quotes["strike"] / quotes["forward"])).groupby(quotes["years"]).idxmin()
    first, last = quotes["mid_volatility"][nearest].iloc[[0, -1]]
    shapes = (1.0, 2.0, -0.7, 0.1, -1.0, 0.7), (5.0, 5.0, -0.5, 2.0, -0.2, 0.2), (2.0, 3.0, 0.3, 0.5, 0.3, 0.5)
    return [
        dict(zip(_RANGES, (first, speed, last**2, noise * last, tilt, rate, mean * last, std * last), strict=True))
        for speed, noise, tilt, rate, mean, std in shapes
    ]


def _market(smile: Smile, terms: _Terms, names: Sequence[str], values: Any) -> Market:
    keys: dict[str, Any] = {"dividend_yield": smile.dividend_yield, "drop_at_default": terms.drop_at_default}
    for name, value in zip(names, values, strict=True):
        table, _, key = name.rpartition(".")
        (keys.setdefault(table, {}) if table else keys)[key] = float(value)
    return Market(smile.rates, Stock(smile.spot, **keys), HazardCurve(terms.hazard) if terms.hazard else None)


def _prices(market: Market, quotes: "pd.DataFrame") -> Array:
    """By the engine that a run uses. An option struck at K is K of one struck at 1, on the stock over K."""
    pricing, prices = Pricing(Model.of(market)), np.empty(len(quotes))
    strikes, times, sides = (quotes[column].to_numpy() for column in ("strike", "years", "side"))
    for years, side in set(zip(times.tolist(), sides.tolist(), strict=True)):
        rows = (times == years) & (sides == side)
        state, option = pricing.model.opening(int(rows.sum())), Payment(years, 1.0, Vanilla(1.0, side), "kept")
        prices[rows] = strikes[rows] * pricing.safe_pricer([option]).value(state.but(stock=state.stock / strikes[rows]))
    return prices


def _errors(quotes: "pd.DataFrame", prices: Array) -> "pd.DataFrame":
    errors = quotes.assign(
        right=np.where(quotes["side"] > 0, "call", "put"), price=prices, error=prices - quotes["mid"]
    )
    errors["volatility"] = volatilities(quotes, prices)
    errors["volatility_error"] = errors["volatility"] - errors["mid_volatility"]
    terms = ["expiry", "years", "forward", "right", "strike", "bid", "ask", "mid", "price", "error"]
    return errors[[*terms, "bid_volatility", "ask_volatility", "mid_volatility", "volatility", "volatility_error"]]


def _too_much_default(smile: Smile, terms: _Terms) -> list[str]:
    """An option is worth least with no volatility, so no fit can mend this."""
    if not terms.hazard:
        return []
    least = _prices(_market(smile, terms, ["volatility"], [1e-4]), smile.quotes)
    if not (count := int((least > smile.quotes["ask"]).sum())):
        return []
    return [f"Default alone makes {count:,} of the options dearer than their asks. Lower hazard or drop_at_default."]


def _far_misses(errors: "pd.DataFrame") -> list[str]:
    fitted = errors["volatility"]
    beyond = abs(fitted - fitted.clip(errors["bid_volatility"], errors["ask_volatility"])).to_numpy()
    if not (count := int((beyond > _FAR_MISS).sum())):
        return []
    worst = errors.iloc[beyond.argmax()]
    return [
        f"The model is over {100 * _FAR_MISS:g} points of volatility outside the spread on {count:,} of the quotes, "
        f"and {100 * beyond.max():.1f} on the {worst['strike']:g} {worst['right']} of {worst['expiry']}. Check that "
        "quote, since a bad one pulls the whole fit; or else the model cannot give this smile."
    ]


def _doubts(names: Sequence[str], best: Any, quotes: "pd.DataFrame") -> list[str]:
    notes = [
        f"{name} is at the end of its range, {end:g}: the quotes do not fix it, or ask for more than the model has."
        for name, value in zip(names, best.x, strict=True)
        for end in _RANGES[name]
        if abs(value - end) <= 2e-3 * abs(end)
    ]
    if "heston.speed" in names and (count := quotes["years"].nunique()) < 3:
        notes.append(
            f"With {count} {'expiry' if count == 1 else 'expiries'}, other values of volatility, heston.speed and "
            "heston.level fit as well. Do not rely on the prices of other maturities."
        )
    if not best.success:
        notes.append(f"The search was stopped after {_MOST_TRIES} steps. Other parameters may fit a little better.")
    return notes


def _rms(values: "pd.Series[float]") -> float:
    return float(np.sqrt((values**2).mean()))


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {each!r}" for key, each in value.items()) + " }"
    return f'"{value}"' if isinstance(value, str) else repr(value)
