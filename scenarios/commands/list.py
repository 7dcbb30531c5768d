"""tauhedge list"""

from scenarios.commands.output import JsonFlag, print_json
from scenarios.loading import library

PURPOSES = {
    "Start here": "vulnerable-call discrete-delta running-minimum safe-put book",
    "Bonds and CDS": "rolled-cds lehman-2008 shifted-cir default-dates cds-option bond-option random-rates rate-swap",
    "Options and convertibles": "gamma-hedge heston stock-jumps knock-out put-as-protection convertible-arbitrage",
    "Counterparty risk": "forward-cva swap-cva wrong-way risky-seller",
    "Costs, rare defaults and the real world": "frictions optimal rare-default real-world-curve",
    "The hedging theorems": "theorem-4-11 theorem-6-16 theorem-6-20 theorem-6-21 two-cds",
    "Default at a barrier": "merton barrier black-cox hybrid reported-firm delayed-firm barrier-law",
    "Several names, and ratings": "first-to-default copula-on-curves downgrade rating-trigger",
    "What the hedger does not know": "uninformed-hedger density omitted-drift change-point",
}


def command(as_json: JsonFlag = False) -> None:
    """List the library's scenarios."""
    titles = library()
    if as_json:
        print_json({"scenarios": [{"name": name, "title": title} for name, title in titles.items()]})
        return
    width = max(map(len, titles))
    for purpose, names in PURPOSES.items():
        print(f"{purpose}:", *(f"  {name:{width}}  {titles[name]}" for name in names.split()), "", sep="\n")
    print("Run one with `tauhedge run NAME`, or copy it to edit with `tauhedge new mine --from NAME`.")
