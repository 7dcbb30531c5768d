"""`tauhedge check`: look for arbitrage and show the trade."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest.errors import InputError
from backtest.readers import Source
from scenarios.commands import quoting
from scenarios.commands.output import JsonFlag, print_json
from scenarios.commands.quoting import flag
from scenarios.commands.reading import with_reading_flags

if TYPE_CHECKING:
    from backtest.calibration.arbitrage import QuoteCheck, Violation


@with_reading_flags
def command(
    source: Annotated[Source, typer.Argument(metavar="FILE", help="One issuer's bond prices or CDS quotes.")],
    rate: quoting.RateFlag = None,
    curve: quoting.CurveFlag = None,
    curve_set: quoting.CurveSetFlag = None,
    against: Annotated[Path | None, flag("FILE", "More quotes on the issuer, such as CDS beside bonds.")] = None,
    against_set: Annotated[list[str] | None, flag("KEY=VALUE", "How to read --against, such as unit=bp.")] = None,
    recovery: quoting.RecoveryFlag = None,
    date: quoting.DateFlag = None,
    kind: quoting.KindFlag = None,
    coupon: quoting.CouponFlag = None,
    coupon_unit: quoting.CouponUnitFlag = None,
    frequency: quoting.FrequencyFlag = None,
    face: quoting.FaceFlag = None,
    prices: quoting.PricesFlag = None,
    recovery_of: quoting.RecoveryOfFlag = "par",
    as_json: JsonFlag = False,
) -> None:
    """Look for arbitrage in quotes and show the trade. Exits with 1 if there is any."""
    from backtest.calibration import check_quotes

    quotes = quoting.quotes_from(
        source,
        recovery=recovery,
        date=date,
        kind=kind,
        coupon=coupon,
        coupon_unit=coupon_unit,
        frequency=frequency,
        face=face,
        prices=prices,
        recovery_of=recovery_of,
    )
    discount, notes = quoting.discount_from(rate, curve, curve_set, quotes)
    files = [quotes]
    if against is not None:
        shared = {"recovery": recovery, "date": date}
        try:
            files.append(quoting.quotes_from(Source(against), **shared | quoting.settings(against_set)))
            files[-1].read(discount)
        except InputError as error:
            raise InputError(quoting.through("--against-set", str(error))) from None
    elif against_set:
        raise InputError("--against-set says how to read a second file. Give that file with --against.")
    found = check_quotes(files, discount)
    _show(found, [*notes, *found.notes], as_json)
    raise typer.Exit(0 if found.arbitrage_free else 1)


def _show(found: "QuoteCheck", notes: list[str], as_json: bool) -> None:
    quoting.print_notes(notes)
    if as_json:
        violations = [_describe(violation) for violation in found.violations]
        print_json({"arbitrage_free": found.arbitrage_free, "violations": violations, "notes": notes})
        return
    count = f"{len(found.quotes)} quote{'s' * (len(found.quotes) > 1)}"
    typer.echo(f"No arbitrage in {count}." if found.arbitrage_free else f"Arbitrage in {count}:")
    for number, violation in enumerate(found.violations, 1):
        typer.echo(f"\n{number}. {violation.message}")


def _describe(violation: "Violation") -> dict[str, Any]:
    orders = [
        {"quote": order.quote.name, "sell": order.units, "at": order.quote.quoted, "price": order.quote.price}
        for order in violation.orders
    ]
    return {
        "rule": violation.rule,
        "message": violation.message,
        "trade": orders,
        "proceeds": violation.trade.sold_at,
        "least_gain": violation.least_gain,
        "most_gain": violation.most_gain,
    }
