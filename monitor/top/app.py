"""The Textual application: the keys, and keeping the screen current."""

import asyncio
import signal
from typing import ClassVar

from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.widget import Widget
from textual.widgets import Input

from monitor.errors import InputError
from monitor.text.slices import parse_slice
from monitor.top.choices import Choices
from monitor.top.feeds import Feed
from monitor.top.screen import draw

_LOOK_SECONDS = 0.1
_PAGE_ROWS = 10
_HINT = "Type a slice, such as udp and dst net 192.0.2.0/24. Enter applies, Esc cancels."


class _Picture(Widget, can_focus=True):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("v,tab,right", "view(1)"),
        Binding("V,shift+tab,left", "view(-1)"),
        Binding("down,j", "select(1)"),
        Binding("up,k", "select(-1)"),
        Binding("pagedown", f"select({_PAGE_ROWS})"),
        Binding("pageup", f"select(-{_PAGE_ROWS})"),
        Binding("enter", "drill"),
        Binding("escape,backspace", "back"),
        Binding("b", "rank"),
        Binding("p,space", "pause"),
        Binding("q", "app.quit"),
    ]

    def __init__(self, feed: Feed, choices: Choices) -> None:
        super().__init__()
        self._feed = feed
        self._reading, self._status, self.choices = feed.reading, feed.status, choices
        self._prompt = ""

    def on_mount(self) -> None:
        self.set_interval(_LOOK_SECONDS, self._follow_feed)

    def render(self) -> Text:
        return draw(self._reading, self._status._replace(prompt=self._prompt), self.choices, *self.size)

    def choose(self, choices: Choices) -> None:
        self.choices = choices
        self._feed.ask(choices.asked)
        self.refresh()

    def prompt(self, words: str) -> None:
        self._prompt = words
        self.refresh()

    def action_view(self, step: int) -> None:
        self.choose(self.choices.with_view(step))

    def action_select(self, step: int) -> None:
        self.choose(self.choices.with_selection(step, list(self._reading.rows)))

    def action_drill(self) -> None:
        """Without a selection it takes the first row."""
        rows = self._reading.rows if self._reading.asked == self.choices.asked else {}
        if (row := rows.get(self.choices.selected or next(iter(rows), ""))) and row.get("where"):
            self.choose(self.choices.drilled_into(row))

    def action_back(self) -> None:
        self.choose(self.choices.back())

    def action_rank(self) -> None:
        asked = self.choices.asked
        self.choose(
            self.choices._replace(asked=asked._replace(by=asked.next_ranking(asked.ranked or self._reading.by)))
        )

    def action_pause(self) -> None:
        self.choose(self.choices._replace(paused=not self.choices.paused))

    def _follow_feed(self) -> None:
        """A paused picture still gives way to the answer to a new question."""
        is_held = self.choices.paused and self._reading.asked == self.choices.asked
        fresh = (self._reading if is_held else self._feed.reading), self._feed.status
        if fresh != (self._reading, self._status):
            self._reading, self._status = fresh
            self.refresh()


class _SliceBox(Input):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "app.stop_editing")]
    DEFAULT_CSS = "_SliceBox { dock: bottom; display: none; }"


class Top(App[None]):
    ENABLE_COMMAND_PALETTE = False
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+c", "quit", priority=True),
        Binding("slash", "edit", priority=True),  # The box must have the focus before the next key is passed on.
    ]

    def __init__(self, feed: Feed, choices: Choices) -> None:
        super().__init__(ansi_color=True)
        self._picture, self._box = _Picture(feed, choices), _SliceBox(compact=True, select_on_focus=False)

    def compose(self) -> ComposeResult:
        yield self._picture
        yield self._box

    def on_mount(self) -> None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, self.exit)  # This leaves the terminal usable.
        self._picture.focus()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "edit" or not self._box.display

    def action_edit(self) -> None:
        self._box.value, self._box.display = self._picture.choices.asked.where or "", True
        self._box.action_end()
        self.screen.set_focus(self._box)
        self._picture.prompt(_HINT)

    def action_stop_editing(self) -> None:
        self._box.display = False
        self.screen.set_focus(self._picture)
        self._picture.prompt("")

    def on_input_submitted(self, event: Input.Submitted) -> None:
        try:
            if where := event.value.strip():
                parse_slice(where)
        except InputError as error:
            self._picture.prompt(str(error))
            return
        self.action_stop_editing()
        self._picture.choose(self._picture.choices.within(where or None))
