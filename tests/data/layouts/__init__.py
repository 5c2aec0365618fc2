"""A generator of layouts: a known table, written with a random combination of agencies' habits.

It knows nothing of epijax but the names of the options of `epijax.read`. The same seed gives the same layout, for as
long as the habits stay the same.
"""

import random

from . import clutter, places, saving, shapes, times, truth, values, vintages
from .draft import WHOLE, Draft, Key, Layout, Suppressed, Unfit

__all__ = ["HABITS", "WHOLE", "Key", "Layout", "Suppressed", "generate"]

HABITS = [habit for part in (shapes, truth, times, places, values, vintages, clutter, saving) for habit in part.HABITS]
ATTEMPTS = 2000


def generate(seed):
    """Make the layout of a seed. Consecutive seeds take the habits in turn, and draw the rest around that one."""
    rng, focus = random.Random(seed), HABITS[seed % len(HABITS)]
    for _ in range(ATTEMPTS):
        draft = Draft(seed, rng, focus)
        try:
            sheet = shapes.draw(draft)
            clutter.add_clutter(draft, sheet)
            # Saving is slow, so a draft that can no longer take up the habit stops short of it.
            if not draft.has(focus) and focus not in saving.HABITS:
                continue
            layout = draft.layout
            layout.name, layout.content = saving.save(draft, sheet)
        except Unfit:
            continue
        if draft.has(focus):
            layout.headers, layout.rows = sheet.headers, len(sheet.rows)
            layout.title_rows = sum(map(bool, sheet.titles))
            return layout
    raise AssertionError(f"Seed {seed} found no layout with the habit {focus!r}.")
