"""Habits of writing counts, and the columns that stand beside them."""

from collections import Counter, defaultdict

from . import truth
from .draft import WHOLE, Unfit

NUMBERS = {
    "plain numbers": 10,
    "decimal points": 1,
    "decimal commas": 1,
    "thousands separators": 3,
    "exponents": 1,
    "one exponent": 2,
}
TREATMENTS = {
    "every count": 10,
    "running totals": 3,
    "zero rows omitted": 2,
    "flagged zeros": 2,
    "suppressed": 3,
    "missing counts": 2,
}
# The least and the most that each mark hides.
MARKS = {"<11": (1, 10), "<5": (0, 4), "≤10": (0, 10), "1-4": (1, 4)}
NEW = ["new_cases", "New cases", "cases", "casos", "confirmed"]
RUNNING = ["total_cases", "cumulative_cases", "Cumulative cases", "cases"]
UNRECOGNISED = ["NEW_ADM", "Notificados"]
UNRECOGNISED_WEEKLY = ["Notificados na semana", "Current week"]
CODE_HEADER = "COD_AREA"
DECOYS = ["decoy code", "decoy count of sites", "decoy interval", "decoy running maximum"]
HABITS = [*NUMBERS, *TREATMENTS, *DECOYS, "variable and value", "unrecognised header", "counts named by the user"]


class Values:
    """How a file treats its counts."""

    def __init__(self, draft, treatments=TREATMENTS):
        self.draft = draft
        self.treatment = draft.pick({treatment: TREATMENTS[treatment] for treatment in treatments})
        self.style = draft.pick(NUMBERS)
        self.mark = draft.rng.choice(list(MARKS))
        self.separator = draft.rng.choice([",", ".", " ", "\N{NO-BREAK SPACE}"])
        self.exponent = draft.rng.choice([".", ","])
        self.blank = draft.rng.choice(["", "", "NA", "X"])
        self.odd_one = None  # the record that has the only exponent
        self.sizes = list(truth.SIZES)
        if self.treatment in ("zero rows omitted", "flagged zeros", "suppressed"):
            self.sizes = ["small counts", *["middling counts"] * (self.treatment == "suppressed")]
        elif self.style == "thousands separators":
            self.sizes = ["middling counts", "large counts"]

    def treat(self, records):
        """Settle what is expected, and give the records as the file has them."""
        draft, shown = self.draft, records
        if self.treatment == "suppressed":
            least, most = MARKS[self.mark]
            for record in records:
                record.hidden = least <= record.count <= most
            if not any(record.hidden and record.key for record in records):
                raise Unfit
        if self.treatment == "missing counts":
            self._lose_some(records)
        for key, count in truth.expected(records).items():
            (draft.layout.whole if key.region == WHOLE else draft.layout.expected)[key] = count
        if self.treatment in ("zero rows omitted", "flagged zeros") and all(record.count for record in records):
            raise Unfit
        if self.treatment == "zero rows omitted":
            draft.options["absent"] = "zero"
            shown = [record for record in records if record.count]
            if not {records[0].end, records[-1].end} <= {record.end for record in shown}:
                raise Unfit
        if self.treatment == "running totals":
            draft.layout.open_start, totals = True, defaultdict(int)
            for record in records:
                totals[record.place, record.age] += record.count
                record.count = totals[record.place, record.age]
        else:
            truth.require_plainly_new(shown)
        self._settle_style(shown)
        return shown

    def _lose_some(self, records):
        # A sum that lacks a part is open to doubt, and so is a gap at either end.
        parts = Counter(record.key for record in records)
        inner = [record for record in records if records[0].end < record.end < records[-1].end]
        alone = [record for record in inner if record.key and parts[record.key] == 1]
        if not alone:
            raise Unfit
        for record in self.draft.rng.sample(alone, 2):
            record.missing = True

    def _settle_style(self, records):
        counts = [record.count for record in records]
        if self.style == "one exponent":
            self.odd_one = self.draft.rng.choice(records)
            if self.odd_one.count < 10 or self.odd_one.hidden or self.odd_one.missing:
                raise Unfit
        if self.style == "thousands separators":
            if max(counts) < 1000:
                raise Unfit
            # With no count in the hundreds beside it, 1.234 could be a little over 1.
            if self.separator in ".," and not any(100 <= count < 1000 for count in counts):
                self.draft.options["decimal"] = "," if self.separator == "." else "."

    def number(self, count):
        """Write a number in the file's style."""
        if self.style == "thousands separators":
            return f"{count:,}".replace(",", self.separator)
        if self.style == "exponents":
            digits = max(3, len(str(count)) - 1)
            return f"{count:.{digits}E}" if self.exponent == "." else f"{count:.8e}".replace(".", ",")
        return {"decimal points": f"{count}.0", "decimal commas": f"{count},0"}.get(self.style, count)

    def cell(self, record):
        """Write a record's count."""
        if record.hidden:
            return self.mark
        if record.missing:
            return self.blank
        if record is self.odd_one:
            digits = str(record.count)
            return f"{digits[0]}.{digits[1:]}".rstrip("0").rstrip(".") + f"e{len(digits) - 1}"
        return "" if self.treatment == "flagged zeros" and not record.count else self.number(record.count)

    def columns(self, records, header=None):
        """Give the header of the counts, and their column among those that stand beside it."""
        draft, running = self.draft, self.treatment == "running totals"
        cells = [self.cell(record) for record in records]
        if header:
            return header, {header: cells}
        if self.treatment != "flagged zeros" and draft.maybe("variable and value", 0.1):
            name = "total_cases" if running else "new_cases"
            return "value", {draft.rng.choice(["indicator", "variable"]): [name] * len(cells), "value": cells}
        header = draft.rng.choice(RUNNING if running else NEW + ["daily_cases"] * draft.has("daily"))
        if unrecognised := not running and draft.maybe("unrecognised header", 0.25):
            header = draft.rng.choice(UNRECOGNISED + UNRECOGNISED_WEEKLY * draft.has("weekly"))
        if draft.maybe("counts named by the user", 0.4 if unrecognised else 0.1):
            draft.name_column("total_confirmed" if running else "new_confirmed", header)
        elif unrecognised:
            draft.layout.series = None
        columns = {header: cells}
        if self.treatment == "flagged zeros":
            flag = draft.rng.choice([f"{header}, flag", "flag", "note"])
            columns[flag] = ["" if record.count else "-" for record in records]
            if draft.rng.random() < 0.5:
                draft.options["absent"] = "zero"
        for habit in DECOYS:
            if draft.maybe(habit, 0.4 if unrecognised else 0.06):
                decoys = self._decoys(habit, records)
                draft.layout.decoys += decoys
                columns = decoys | columns if draft.rng.random() < 0.6 else columns | decoys
        return header, columns

    def _decoys(self, habit, records):
        rng = self.draft.rng
        if habit == "decoy code":
            places = list(dict.fromkeys(record.place for record in records))
            if self.draft.has("no place"):
                self.draft.layout.aliases["11"] = places[0]
            return {CODE_HEADER: [11 + places.index(record.place) for record in records]}
        if habit == "decoy count of sites":
            usual = rng.randint(8, 90)
            header = rng.choice(["SITES", "NR_REPORTING", "num_of_providers"])
            return {header: [usual - rng.choice([0, 0, 0, 1, 2]) for _ in records]}
        if habit == "decoy interval":
            lower, upper = rng.choice([("Q1", "Q3"), ("lower", "upper"), ("IC95I", "IC95S")])
            return {
                lower: [self.number(int(record.count * rng.uniform(0.6, 0.9))) for record in records],
                upper: [self.number(int(record.count * rng.uniform(1.1, 1.5)) + 2) for record in records],
            }
        highest, cells = defaultdict(int), []
        for record in records:
            highest[record.place, record.age] = max(highest[record.place, record.age], record.count)
            cells.append(self.number(highest[record.place, record.age]))
        return {"Previous 52 week Max": cells}
