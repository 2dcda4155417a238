"""The results of tests."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

WIDTH = 78
#: Several tests are run at once, so advice waits for strong evidence.
LEVEL = 0.01


class Outcome(NamedTuple):
    """One test's result."""

    statistic: float
    pvalue: float

    @property
    def rejects(self) -> bool:
        """Whether the p-value is below 0.01."""
        return self.pvalue < LEVEL


def as_table(outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    """Lay out results by test."""
    index = pd.Index(list(outcomes), name="test")
    return pd.DataFrame(list(outcomes.values()), index, list(Outcome._fields), float)


def bullets(texts: Sequence[str]) -> list[str]:
    """Wrap sentences as the items of a list."""
    return [textwrap.fill(t, WIDTH, initial_indent="- ", subsequent_indent="  ") for t in texts]


@dataclass(frozen=True, eq=False)
class Findings:
    """Several tests, and what they suggest. It prints as a short report."""

    title: str
    #: By test, with the columns "statistic" and "pvalue".
    table: pd.DataFrame
    advice: tuple[str, ...]

    def __repr__(self) -> str:
        heads = f"{'statistic':>13}{'p-value':>13}" if len(self.table) else ""
        lines = [f"{self.title:<52}{heads}".rstrip()]
        for name, statistic, pvalue in self.table.itertuples():
            shown = f"{pvalue:.3f}" if pvalue >= 0.001 else "<0.001"
            lines.append(f"{name:<52}{statistic:>13.2f}{shown:>13}")
        return "\n".join(lines + [""] * bool(heads) + bullets(self.advice))
