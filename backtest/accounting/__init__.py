"""The ledger, its audit, costs and attribution."""
