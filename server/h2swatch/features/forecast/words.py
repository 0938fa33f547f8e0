"""A chance in a neighbour's words, and scores as the command and the console show them."""

from h2swatch.language import Language, say
from h2swatch.models.outlook.scores import Score
from h2swatch_core.figures import number

SCORE_HEADS = (
    "Onsets in a notice",
    "Warned 2 h ahead",
    "Notices false",
    "Median lead",
    "Skill",
    "Skill when quiet",
)


def chance_in_words(language: Language, chance: float, level_ppb: float, until: str) -> str:
    """In tenths, and never as certain either way."""
    tenths = round(10 * chance)
    key = "least" if chance < 0.1 else "most" if chance > 0.9 else "about_8" if tenths == 8 else "about"
    words = say(language, f"outlook.{key}", tenths=tenths)
    return say(language, "outlook.chance", chance=words, level=number(level_ppb), until=until)


def score_cells(score: Score) -> list[str]:
    def share(part: int, whole: int) -> str:
        return f"{part / whole:.0%} ({part:,} of {whole:,})" if whole else "-"

    return [
        share(score.onsets_in_notice, score.onsets),
        share(score.onsets_warned_2h, score.onsets),
        share(score.false_notices, score.notices),
        "-" if score.median_lead_h is None else f"{score.median_lead_h:g} h",
        *("-" if skill is None else f"{skill:.2f}" for skill in (score.skill, score.quiet_skill)),
    ]
