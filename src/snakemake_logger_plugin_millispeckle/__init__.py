"""`snakemake --logger millispeckle`: progress while the jobs run, and the answer at the end.

Snakemake finds a plugin by the name of its package, and imports it in every call, so this loads little.
"""

from functools import cached_property
from logging import LogRecord
from typing import TYPE_CHECKING

from snakemake_interface_logger_plugins.base import LogHandlerBase

if TYPE_CHECKING:
    from millispeckle.cli.console import Console


class LogHandler(LogHandlerBase):
    """Snakemake still writes all its messages to its own log file."""

    writes_to_file = False
    has_filter = True  # every event is wanted
    has_formatter = False
    needs_rulegraph = False

    @property
    def writes_to_stream(self) -> bool:
        """Where the user asks for Snakemake's own messages, it prints them as usual."""
        given = self.common_settings
        return not (given.dryrun or given.verbose or given.printshellcmds or given.debug_dag)

    @cached_property
    def _console(self) -> "Console":
        from millispeckle.cli.console import Console

        quiet = {item.item_to_choice() for item in self.common_settings.quiet or ()}
        return Console(self.format, self.writes_to_stream, quiet, not self.common_settings.nocolor)

    def __post_init__(self) -> None:
        self._is_open = not self.common_settings.dryrun
        if self._is_open:
            self._console.open()

    def emit(self, record: LogRecord) -> None:
        """Follow one event."""
        if self._is_open and self.writes_to_stream:
            self._console.take(record)

    def close(self) -> None:
        """Snakemake calls this after its last message, and Python once more as it ends."""
        if self._is_open:
            self._is_open = False
            self._console.close()
        super().close()
