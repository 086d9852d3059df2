"""The result of testing one assumption, and the thresholds by which every such test is judged."""

from dataclasses import dataclass

from ..._cautions import Caution
from ..._utils.messages import Text, joined

# An assumption counts as broken at or below this p-value.
LEVEL = 0.01
# A broken assumption matters if it moves a coefficient by this many standard errors.
SIZEABLE = 0.5


@dataclass(frozen=True)
class Finding:
    """The p-value of one assumption, whether a breach of it moves a coefficient, and the advice.

    The advice of a finding that matters is a `Caution`, with which ``fit`` warns.
    """

    assumption: str
    p_value: float
    matters: bool = False
    advice: str = "The data show nothing against it."

    @classmethod
    def harmless(
        cls, assumption: str, p_value: float, seen: str, judged: list[str] | None = None
    ) -> "Finding":
        """The finding for an assumption that is broken, but by too little to move a coefficient.

        `seen` says what the test found. `judged` names the columns whose coefficients were looked
        at, and is None if all of them were.
        """
        effect = Text("That hardly moves any coefficient.")
        if judged is not None:
            effect = Text("That hardly moves the coefficient of {columns:list}.", columns=judged)
        return cls(assumption, p_value, False, joined([seen, effect]))


def cautions_of(findings: list[Finding]) -> list[Caution]:
    """The warnings of the findings in which a broken assumption moves a coefficient.

    Call it before `one_for_each` merges the findings on each assumption.
    """
    advice = [finding.advice for finding in findings if finding.matters]
    return [caution for caution in advice if isinstance(caution, Caution)]


def one_for_each(findings: list[Finding]) -> list[Finding]:
    """Merge the findings on each assumption into one, with Bonferroni's bound as its p-value.

    It has the advice of every test that matters or, if none does, of the most significant.
    """
    merged = []
    for assumption in dict.fromkeys(finding.assumption for finding in findings):
        tests = [finding for finding in findings if finding.assumption == assumption]
        least = min(tests, key=lambda test: test.p_value)
        grave = [test.advice for test in tests if test.matters]
        advice = joined(grave) if len(grave) > 1 else next(iter(grave), least.advice)
        merged.append(Finding(assumption, min(len(tests) * least.p_value, 1), bool(grave), advice))
    return merged


def in_words(p_value: float) -> str:
    """A p-value as a message quotes it, such as "p = 0.003"."""
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.1g}"
