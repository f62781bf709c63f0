"""The exceptions that bad input raises."""


class CaptureError(ValueError):
    """The input is not a capture that can be read."""


class DamagedCapture(CaptureError):
    """A capture is cut short or corrupt at `offset`. Every packet before that was counted."""

    def __init__(self, offset: int, reason: str) -> None:
        super().__init__(offset, reason)
        self.offset = offset
        self.reason = reason

    def __str__(self) -> str:
        return f"damaged at offset {self.offset}: {self.reason}"


class FormatError(ValueError):
    """Stored bytes are damaged, of another kind, or from a newer version."""


class InputError(ValueError):
    """A file or text that a user wrote has a mistake. The message names the place and the remedy."""
