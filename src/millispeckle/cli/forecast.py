"""The time that a run has left, from the planned size of its jobs and the pace of those that have ended."""

from collections import defaultdict
from collections.abc import Mapping

START_SECONDS = 1.5
"""What any job takes to start, on the scale of the planned seconds."""


class Forecast:
    """Times are in seconds from any origin."""

    def __init__(
        self, counts: Mapping[str, int], seconds: Mapping[int, tuple[str, float]], now: float
    ) -> None:
        """`counts` are the jobs of each rule. `seconds` has the rule and planned time of some, by id."""
        self.began, self.jobs, self.done = now, sum(counts.values()), 0
        self._seconds = seconds
        self._waiting = defaultdict(float, {rule: count * START_SECONDS for rule, count in counts.items()})
        for rule, planned in seconds.values():
            self._waiting[rule] += planned
        self._running: dict[int, tuple[str, float, float]] = {}
        self._planned: dict[str, float] = defaultdict(float)
        self._taken: dict[str, float] = defaultdict(float)

    def start(self, job: int, rule: str, now: float) -> None:
        """A job starts, or starts again."""
        planned = START_SECONDS + self._seconds.get(job, (rule, 0))[1]
        if job not in self._running:
            self._waiting[rule] -= planned
        self._running[job] = rule, planned, now

    def finish(self, job: int, now: float) -> None:
        """A job has ended well."""
        self.done += 1
        if job in self._running:
            rule, planned, began = self._running.pop(job)
            self._planned[rule] += planned
            self._taken[rule] += now - began

    def left(self, now: float) -> float | None:
        """None until a job has ended. A rule goes at its own pace once that is known."""
        if not (taken := sum(self._taken.values())):
            return None
        overall = taken / sum(self._planned.values())

        def pace(rule: str) -> float:
            return self._taken[rule] / self._planned[rule] if rule in self._planned else overall

        # A job that is overdue is taken to need a quarter of its time so far.
        rests = [
            max(planned * pace(rule) - (now - began), (now - began) / 4)
            for rule, planned, began in self._running.values()
        ]
        busy = taken + sum(now - began for *_, began in self._running.values())
        at_once = max(busy / (now - self.began), len(rests), 1)
        waiting = sum(max(planned, 0) * pace(rule) for rule, planned in self._waiting.items())
        return max([(waiting + sum(rests)) / at_once, *rests])


def duration(seconds: float) -> str:
    """No finer than a forecast deserves."""
    if seconds < 57.5:
        return f"{max(1, round(seconds if seconds < 10 else 5 * round(seconds / 5)))} s"
    if seconds < 295:
        minutes, rest = divmod(10 * round(seconds / 10), 60)
        return f"{minutes} min {rest} s" if rest else f"{minutes} min"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
