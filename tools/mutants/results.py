"""Verdicts kept in a file, so that a run can go on after it was stopped."""

from pathlib import Path

from tools.mutants.mutations import Mutant
from tools.mutants.runner import Verdict


class Results:
    """A line for each trial; the last counts. Editing a module voids its lines, but not a test."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        lines = path.read_text().splitlines() if path and path.exists() else []
        self._verdicts = {key: Verdict(verdict) for key, verdict in map(str.split, lines)}

    def get(self, mutant: Mutant) -> Verdict | None:
        return self._verdicts.get(mutant.key)

    def add(self, mutant: Mutant, verdict: Verdict) -> None:
        self._verdicts[mutant.key] = verdict
        if self._path:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a") as file:
                file.write(f"{mutant.key} {verdict}\n")
