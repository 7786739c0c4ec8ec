"""Successes and trials, as proportions on the arcsine scale, where the variance does not depend on the mean."""

import re
from itertools import permutations

import numpy as np

from compute._array import Array
from compute.estimates import PROPORTION, Means
from compute.readers.header import key
from compute.readers.means.reading import Cast, Evidence, Sheet, Support, row_labels
from compute.readers.means.roles import FAILURES, LOOSE, SUCCESSES, TRIALS, UNNAMED, USUAL
from compute.readers.report import count_of, first_few, shown
from compute.readers.source import ReadError

_FEWEST = 5  # successes or failures, the usual rule for a normal approximation
_FEWEST_ROWS = 3  # in fewer, one column is often under another by chance
_GROUP_LIKE = r"[a-d]|(group|arm|treatment|sample)\w?|controls?|ctrl|placebo|treated|before|after|pre|post"
_WHOLE = "a whole number from 0 up"


def are_whole(values: Array) -> bool:
    return bool((values == values.round()).all())


def _are_counts(values: Array) -> np.ndarray:
    return (values >= 0) & (values == values.round()) & (values < 1e15)


def _fit(successes: Array, trials: Array | float) -> bool:
    return bool((_are_counts(successes) & _are_counts(np.asarray(trials)) & (successes <= trials)).all())


def _look_like_counts(sheet: Sheet, part: int, whole: int) -> bool:
    """By the values alone: totals are all alike, round, far more varied than measurements, or far larger."""
    table = sheet.table
    successes, trials = table.sample(part), table.sample(whole)
    if len(trials) < _FEWEST_ROWS or not _fit(successes, trials) or trials.min() < 1:
        return False
    if any(re.fullmatch(_GROUP_LIKE, key(table.names[i])) for i in (part, whole)):
        return False
    varied = trials.max() >= 1.5 * trials.min()
    larger = trials.min() >= max(20, 2 * successes.max())
    return trials.min() == trials.max() or not (trials % 5).any() or varied or larger


def could_be_counts(sheet: Sheet) -> bool:
    """Whether a table that could have a column for each group could also be counts and their totals."""
    outcomes = {SUCCESSES: sheet.best(SUCCESSES) or 0, FAILURES: sheet.best(FAILURES) or 0}
    if sheet.candidates(FAILURES) and check_outcomes(sheet, outcomes).support > Support.NONE:
        return True
    casts = ({SUCCESSES: part, TRIALS: whole} for part, whole in permutations(sheet.numeric[:6], 2))
    return any(check_counts(sheet, cast).support > Support.NONE for cast in casts)


def _shares(sheet: Sheet, cast: Cast) -> tuple[list[int], list[int]]:
    """The other columns that hold proportions or percentages, and those of them that are successes over trials."""
    table = sheet.table
    shares = table.sample(cast[SUCCESSES]) / table.sample(cast[TRIALS]).clip(1)
    others = [i for i in sheet.numeric[:50] if i not in cast.values()]
    agreeing = [i for i in others if any(np.allclose(table.sample(i) / unit, shares, atol=0.006) for unit in (1, 100))]
    fractions = [i for i in others if ((table.sample(i) > 0) & (table.sample(i) < 1)).all()]
    return fractions, agreeing


def check_counts(sheet: Sheet, cast: Cast) -> Evidence:
    table = sheet.table
    successes, trials = sheet.points(SUCCESSES, cast[SUCCESSES]), sheet.points(TRIALS, cast[TRIALS])
    if min(successes, trials) > LOOSE and not (sheet.said.value and not sheet.said.size):
        return Evidence(Support.NAMED)
    if [table.names[column] for column in cast.values()] == ["n", "N"]:
        return Evidence(Support.NAMED)
    if successes < UNNAMED or not _fit(table.sample(cast[SUCCESSES]), table.sample(cast[TRIALS])):
        return Evidence(Support.NONE)
    fractions, agreeing = _shares(sheet, cast)
    if agreeing:
        return Evidence(Support.NAMED)
    if trials >= USUAL and fractions:
        doubt = (
            f"{shown(table.names[fractions[0]])} is not {shown(table.names[cast[SUCCESSES]])} over "
            f"{shown(table.names[cast[TRIALS]])}. If every row has the same number of trials, give it (--trials N). "
            "If not"
        )
        return Evidence(Support.POSSIBLE, doubt=doubt)
    if trials >= USUAL and len(sheet.numeric) == 2 and successes > UNNAMED and not _has_repeats(sheet):
        return Evidence(Support.NAMED)
    if sheet.numbers_rows and 0 in cast.values():
        return Evidence(Support.NONE)
    suggested = trials > LOOSE or successes >= USUAL
    others = set(sheet.numeric) - set(cast.values())
    alone = others == ({0} if sheet.numbers_rows else set()) and (sheet.case is None or suggested)
    plausible = (suggested and len(sheet.numeric) <= 3) or (alone and _look_like_counts(sheet, *cast.values()))
    return Evidence(Support.POSSIBLE if plausible else Support.NONE)


def _has_repeats(sheet: Sheet) -> bool:
    cells = sheet.table.sample_cells(sheet.text[0]) if sheet.text else []
    return len(set(cells)) < len(cells)


def check_out_of_trials(sheet: Sheet, cast: Cast) -> Evidence:
    if sheet.said.trials is None:
        return Evidence(Support.NONE)
    fits = _fit(sheet.table.sample(cast[SUCCESSES]), sheet.said.trials)
    return Evidence(Support.NAMED if fits else Support.POSSIBLE)


def check_outcomes(sheet: Sheet, cast: Cast) -> Evidence:
    """Yes and no, or dead and alive, may also be two groups."""
    table = sheet.table
    if sheet.points(SUCCESSES, cast[SUCCESSES]) < USUAL or not all(_fit(table.sample(i), 1e14) for i in cast.values()):
        return Evidence(Support.NONE)
    sure = sheet.text or sheet.said.failures or key(table.names[cast[FAILURES]]).startswith("fail")
    return Evidence(Support.NAMED if sure else Support.POSSIBLE)


def from_counts(sheet: Sheet, cast: Cast) -> Means:
    table, given = sheet.table, sheet.said.trials
    if "%" in table.names[cast[SUCCESSES]]:
        raise ReadError(f"the column {shown(table.names[cast[SUCCESSES]])} holds percentages, not counts")
    successes = table.numbers(cast[SUCCESSES], _WHOLE, _are_counts)
    if TRIALS in cast:
        trials = table.numbers(cast[TRIALS], "a whole number from 1 up", lambda v: _are_counts(v) & (v > 0))
    elif FAILURES in cast:
        trials = successes + table.numbers(cast[FAILURES], _WHOLE, _are_counts)
        table.refuse(trials == 0, cast[FAILURES], "leaves the row with no trials")
        outcomes = " and ".join(table.names[column] for column in cast.values())
        table.report.notes.append(f"Each row's trials are the sum of {outcomes}.")
    elif given is not None and 1 <= given < 1e15 and given == round(given):
        trials = np.full(len(successes), float(given))
        table.report.notes.append(f"Every row has {given:,.0f} trials.")
    else:
        raise ReadError("give the number of trials, a whole number from 1 up, or choose a column of them")
    table.refuse(successes > trials, cast[SUCCESSES], "is more than the number of trials")
    labels = row_labels(sheet, cast)
    table.report.notes.append(
        "Proportions are analysed on the arcsine scale, where they are nearly normal, so the coverage is approximate."
    )
    if few := [shown(labels[i]) for i in np.flatnonzero(np.minimum(successes, trials - successes) < _FEWEST)]:
        table.report.warn(
            f"the counts are too small for the arcsine transform in {count_of(len(few), 'row')} ({first_few(few)}): "
            f"with under {_FEWEST} successes or failures, the coverage can be well below what is claimed."
        )
    return Means(labels, PROPORTION.forward(successes / trials), 1 / np.sqrt(trials), scale=PROPORTION)
