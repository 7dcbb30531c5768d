"""Remedies for the usual slips in a line of TOML."""

import re
import unicodedata

_TEXT_OR_COMMENT = re.compile(r""""[^"]*"|'[^']*'|#.*""")
_WITH_UNIT = re.compile(r"[=\[,]\s*(([-+]?\d*\.?\d+) ?(%|bps?\b|[dwmy]\b))", re.IGNORECASE)
_UNITS_IN_ONE = {"%": 100, "bp": 10_000, "bps": 10_000, "d": 365, "w": 365 / 7, "m": 12, "y": 1}
_PLAIN = {"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-", "–": "-"}


def quoted(line: str) -> str:
    shown = "".join(letter if letter.isprintable() else " " for letter in line[:100])
    return f"`{shown}{'...' if len(line) > 100 else ''}`"


def advice(line: str, reason: str) -> str:
    """How to mend a line that does not parse. `reason` is the parser's own."""
    code = _TEXT_OR_COMMENT.sub("''", line[:1000])
    for letter in code:
        if letter in _PLAIN:
            return f"Replace {letter} with a plain {_PLAIN[letter]}."
        if not letter.isprintable() and letter != "\t":
            name = "non-breaking space" if letter in "\xa0\u202f" else unicodedata.name(letter, "character").lower()
            return f"It holds an invisible {name} (U+{ord(letter):04X}). Delete it, or type a plain space."
    if found := _WITH_UNIT.search(code):
        unit = found[3].lower()
        rule = "Times are in years" if unit in "dwmy" else "Numbers are decimals"
        return f"{rule}: write {float(found[2]) / _UNITS_IN_ONE[unit]:.12g} for {found[1]}."
    if found := re.search(r"=\s*([-+]?)(\.\d+)", code):
        return f"Write {found[1]}0{found[2]}, with its zero."
    if "\\" in line:
        return f"{reason}. Write paths with / or in 'single quotes'."
    return f"{reason[:1].upper()}{reason[1:]}. Check its quotes, brackets and decimal points."
