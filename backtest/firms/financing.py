"""The figures of one way to finance a firm."""

from dataclasses import dataclass

from backtest.firms.outcomes import Array, Outcomes

# Smaller amounts and standard deviations come from the last digits a float has, and count as zero.
NEGLIGIBLE_AMOUNT = 1e-250
NEGLIGIBLE_RISK = 1e-140


@dataclass(frozen=True, kw_only=True)
class Financing:
    """What `finance` returns. A figure that does not exist is None.

    Returns are real-world, simple, and over the whole life of the debt. They are earned on the amounts paid.

    Example:

        loan = MertonFirm(assets=100, volatility=0.3, rate=0.05, maturity=1).finance(debt=50)
        loan.face, loan.spread, loan.default_probability
    """

    face: float
    """Owed at maturity (F)."""
    debt: float
    """The debt's value today."""
    equity: float | None = None
    """The equity's value today."""
    debt_paid: float
    """What the lenders put in: `debt`, or the rest of the assets if the equity was the amount given."""
    equity_paid: float | None = None
    """What the shareholders put in: `equity`, or the rest of the assets if the debt was the amount given."""
    bankruptcy_cost: float = 0.0
    """Today's value of the assets lost in default."""
    loan_rate: float
    """The continuously compounded rate at which `debt_paid` grows to `face` (k_D)."""
    annual_loan_rate: float | None
    """The same rate compounded once a year (K_D)."""
    spread: float
    """`loan_rate` less the risk-free rate (s)."""
    default_probability: float | None = None
    """The risk-neutral chance of default by maturity."""
    real_world_default_probability: float | None = None
    """The real-world chance of default by maturity."""
    equity_volatility: float | None = None
    """The instantaneous volatility of the equity's value, a year."""
    debt_return: float | None = None
    """Expected return (μ_D)."""
    debt_risk: float | None = None
    """Standard deviation of the return (σ_D)."""
    debt_price_of_risk: float | None = None
    """Expected return above the risk-free return, for each unit of risk."""
    equity_return: float | None = None
    equity_risk: float | None = None
    equity_price_of_risk: float | None = None
    assets_return: float | None = None
    assets_risk: float | None = None
    assets_price_of_risk: float | None = None
    correlation: float | None = None
    """Between the returns on debt and equity."""


def return_figures(
    claim: str, real: Outcomes, neutral: Outcomes, paid: float, overpaid: float
) -> dict[str, float | None]:
    """The return, risk and price of risk of `claim`, keyed as in `Financing`.

    `overpaid` is what its holders paid above its value, in money of the maturity date.
    """
    payoff: Array = getattr(real, claim)
    if paid < NEGLIGIBLE_AMOUNT:
        return {}
    deviation = real.deviation(payoff)
    is_risky = deviation > NEGLIGIBLE_RISK * paid
    # Safe debt earns a premium far below the rounding of its return, so the two means share an origin.
    origin = real.likeliest(payoff)
    premium = real.mean(payoff - origin) - neutral.mean(getattr(neutral, claim) - origin) - overpaid
    return {
        f"{claim}_return": real.mean(payoff) / paid - 1,
        f"{claim}_risk": deviation / paid if is_risky else 0.0,
        f"{claim}_price_of_risk": premium / deviation if is_risky else None,
    }
