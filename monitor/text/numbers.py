"""Whole numbers and ports, as people and spreadsheets write them."""

import re

from monitor.errors import InputError
from monitor.text.mistakes import quote

_WHOLE = r"\+?([0-9]{1,20})(?:[.,]00?)?"
_SCIENTIFIC = r"([0-9])(?:[.,]([0-9]{1,19}))?[eE]\+?([0-9]{1,2})"
# 53.000 and 53,000 are 53 in one country and 53000 in the next, so they do not match.
_GROUPED = r"(?![0-9]+[.,]000$)[1-9][0-9]{0,2}([.,'_\s\u2019])[0-9]{3}(?:\1[0-9]{3}){0,5}(?:(?!\1)[.,]00?)?"


def whole_number(value: object) -> int | None:
    """The number in 443, 443.0, "443" or "50,123", or None if there is no whole one."""
    if isinstance(value, str):
        text = value.strip()
        if text.isascii() and text.isdigit() and len(text) <= 20:
            return int(text)
        if match := re.fullmatch(_WHOLE, text):
            return int(match[1])
        if match := re.fullmatch(_GROUPED, text):
            return whole_number(text.replace(match[1], ""))
        if match := re.fullmatch(_SCIENTIFIC, text):
            decimals, exponent = match[2] or "", int(match[3])
            if len(decimals) >= exponent and not decimals[exponent:].strip("0"):  # 5.01E+04 has lost digits
                return int(match[1] + decimals[:exponent])
    elif isinstance(value, float) and value.is_integer():
        return int(value)
    elif isinstance(value, int) and not isinstance(value, bool):
        return value
    return None


def parse_port(value: object) -> int:
    port = whole_number(value)
    if port is None or not 0 <= port <= 0xFFFF:
        raise InputError(f"{quote(value)} is not a port; write a number from 0 to 65535 in plain digits")
    return port
