"""Habits of naming and nesting places."""

from . import truth
from .draft import WHOLE, Key, Record

TOWNS = ["Norvale", "Sudmere", "Brightmoor", "Alderney Vale", "Cindertown", "Höllbrück", "São Telmo", "St. Orrin's"]
COUNTRIES = {"Italy": "ITA", "Peru": "PER", "Kenya": "KEN", "Norway": "NOR", "Japan": "JPN", "Chile": "CHL"}
STATES = {"Texas": "48", "Ohio": "39", "Utah": "49", "Alabama": "01", "Colorado": "08", "Maine": "23"}
COUNTIES = ["Gaines, Texas", "Terry, Texas", "Lubbock, Texas", "Lea, New Mexico", "Eddy, New Mexico", "Kay, Oklahoma"]
ZONES = {
    "New England": ["Maine", "Vermont", "Connecticut"],
    "Mountain": ["Utah", "Idaho", "Nevada"],
    "Pacific": ["Oregon", "Alaska", "Hawaii"],
}
TOTALS = ["Samlet", "Totalt_antal_fall", "Yhteensä", "合計", "Total"]
KINDS = {"no place": 3, "towns": 5, "countries": 2, "states": 2, "codes beside names": 2, "counties with states": 2}
HABITS = [
    *KINDS,
    *("one place asked for", "place asked for by code", "parent asked for"),
    *("total column", "row for residents", "row of all places", "row for the nation"),
    *("nation asked for", "zone asked for", "state asked for"),
]
UNNAMED = "unnamed"


class Places:
    """The places of a file, and how it writes them."""

    def __init__(self, draft, kinds=KINDS, least=1, most=8):
        self.draft, rng = draft, draft.rng
        self.kind = draft.pick({kind: KINDS[kind] for kind in kinds})
        self.header, self.code_header, self.codes = rng.choice(["region", "Region", "location"]), None, {}
        names = {"no place": [UNNAMED], "towns": TOWNS, "countries": COUNTRIES, "states": STATES}.get(self.kind)
        if self.kind == "codes beside names":
            self.header, self.code_header, self.codes = rng.choice(
                [("location_name", "location", STATES), ("state", "fips", STATES), ("country", "iso_code", COUNTRIES)]
            )
            names = self.codes
        elif self.kind == "counties with states":
            names, least = COUNTIES, min(3, most)
        elif self.kind in ("countries", "states") and rng.random() < 0.5:
            self.header = "country" if self.kind == "countries" else "state"
        self.names = rng.sample(list(names), min(len(names), rng.randint(least, most)))
        for name in self.names:
            others = [self.codes[name]] if self.codes else []
            if self.kind == "counties with states":
                others = [name.split(", ")[0], f"{name}, US"]
            draft.layout.aliases |= dict.fromkeys(others, name)

    def columns(self, names):
        """Give the columns that say which place each row is about."""
        if self.kind == "no place":
            return {}
        codes = {self.code_header: [self.codes.get(name, "") for name in names]} if self.codes else {}
        return codes | {self.header: names}

    def ask(self, records):
        """Settle which places the user wants."""
        draft, place = self.draft, self.draft.rng.choice(self.names)
        if self.kind == "no place":
            return
        if self.codes and draft.maybe("place asked for by code", 0.6):
            keep(draft, records, [place], place)
            draft.options["region"] = self.codes[place]
        elif self.kind == "counties with states" and draft.maybe("parent asked for", 0.6):
            state = place.split(", ")[1]
            keep(draft, records, [name for name in self.names if name.endswith(state)], state)
        elif draft.maybe("one place asked for", 0.3):
            keep(draft, records, [place], place)


def keep(draft, records, parts, region):
    """Have the user ask for a region, which is the sum of these parts."""
    draft.options["region"] = region
    for record in records:
        record.key = record.key._replace(region=region) if record.key and record.place in parts else None


def with_total(draft, records, word):
    """Add the sum of the places, before or after them."""
    sums = truth.summed(records, lambda record: record.end)
    is_wanted = "region" not in draft.options
    totals = [Record(end, word, count, key=Key(end, WHOLE) if is_wanted else None) for end, count in sums.items()]
    return totals + records if draft.rng.random() < 0.5 else records + totals


def nested(draft, ends):
    """Draw states under zones, with subtotals in the same column, and ask for an area of any level."""
    rng = draft.rng
    zones = {zone: rng.sample(ZONES[zone], rng.randint(2, 3)) for zone in rng.sample(list(ZONES), rng.randint(2, 3))}
    states = [state for members in zones.values() for state in members]
    areas = {}
    for zone, members in zones.items():
        areas |= {zone: members} | {state: [state] for state in members}
    if draft.maybe("row for residents", 0.5):
        areas = {"US Residents": states} | areas if rng.random() < 0.5 else areas | {"US Residents": states}
    if draft.maybe("row for the nation", 0.6):
        areas["Total"] = states
    counts = truth.summed(truth.epidemic(draft, ends, states), lambda record: (record.end, record.place))
    records = [
        Record(end, area, sum(counts[end, state] for state in members), key=Key(end, area))
        for end in ends
        for area, members in areas.items()
    ]
    asked = draft.pick({"nation asked for": 3, "zone asked for": 1, "state asked for": 1})
    if asked == "nation asked for":
        keep(draft, records, states, "US")
        draft.layout.aliases["United States"] = "US"
    else:
        area = rng.choice(states if asked == "state asked for" else list(zones))
        keep(draft, records, [area], area)
    if rng.random() < 0.5:
        for record in records:
            record.place = record.place.upper()
    return records
