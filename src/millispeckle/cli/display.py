"""Progress on standard error: one line that changes on a terminal, and a new one now and then in a pipe."""

import sys

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Column

from millispeckle import progress


class Display:
    """Text is never read as markup, since it holds the user's names."""

    def __init__(self, colour: bool) -> None:
        on_terminal = sys.stderr.isatty()  # whatever FORCE_COLOR says
        self._console = Console(stderr=True, force_terminal=on_terminal, no_color=not colour or None)
        self._bar: Progress | None = None
        self._shown_at = 0.0

    def say(self, text: str) -> None:
        """A line that stays."""
        self._console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def show(self, share: float, text: str, elapsed: float) -> None:
        """The state of the run. In a pipe, lines get rarer as it goes on."""
        if not self._console.is_interactive:
            if elapsed - self._shown_at >= max(progress.INTERVAL_SECONDS, elapsed / 10):
                self._shown_at = elapsed
                self.say(text)
            return
        if self._bar is None:
            line = Column(no_wrap=True, overflow="ellipsis", ratio=1)
            self._bar = Progress(
                BarColumn(16),
                TextColumn("{task.description}", markup=False, table_column=line),
                console=self._console,
                auto_refresh=False,
                transient=True,
                expand=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(text, total=1)
            self._bar.start()
            self._console.show_cursor()  # or a kill would leave the terminal without one
        self._bar.update(self._bar.task_ids[0], completed=share, description=text, refresh=True)

    def clear(self) -> None:
        """Take the changing line away."""
        if self._bar is not None:
            self._bar.stop()
