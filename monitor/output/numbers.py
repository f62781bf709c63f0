"""Numbers short enough for a table."""


def scaled(value: float, unit: str = "") -> str:
    """Three digits and a decimal prefix: 1.23 MB, 45.6 kbit/s, 7.89M."""
    prefix = ""
    for larger in "kMGTPE":
        if value < 999.5:
            break
        value, prefix = value / 1000, larger
    digits = f"{max(value, 1):#.3g}".rstrip(".") if prefix else f"{value:.3g}"
    return f"{digits} {prefix}{unit}" if unit else digits + prefix


def packet_count(packets: int) -> str:
    return f"{packets:,}" if packets < 1_000_000 else scaled(packets)


def share(part: int, whole: int) -> str:
    percent = 100 * part / whole if whole else 0
    if 0 < percent < 0.05:
        return "<0.1%"
    return "100%" if percent >= 99.95 else f"{percent:.1f}%"


def error(size: int, low: int, high: int) -> str:
    """The larger side of an interval, as a percentage of the estimate that is never understated."""
    tenths = -(-1000 * max(high - size, size - low) // max(size, 1))
    if tenths >= 9990:
        return ">999%"
    return f"±{max(tenths, 1) / 10:.1f}%" if tenths < 100 else f"±{-(-tenths // 10)}%"


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"
    minutes, whole_seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days} d {hours} h"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min {whole_seconds} s"
