"""Text for the terminal, in the screen's few styles."""

from textwrap import wrap

from rich.text import Text

WARNING, HEADER, FAINT, CHOSEN = "bold yellow", "bold reverse", "dim", "bold black on cyan"


def text(words: str, style: str = "") -> Text:
    """Every outside word comes through here, so that it is neither markup nor a command to the terminal."""
    return Text("".join(char if char.isprintable() else "?" for char in words), style)


def cell(words: str, width: int) -> Text:
    fitted = text(words)
    fitted.truncate(max(width, 1), overflow="ellipsis", pad=True)
    return fitted


def paragraph(words: str, style: str, width: int, most_lines: int = 3) -> list[Text]:
    return [text(line, style) for line in wrap(words, width)[:most_lines]]
