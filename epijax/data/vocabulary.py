"""The headers that are recognised, as lower-case words. In each list an earlier entry wins."""

DATE = ("date", "date reported", "report date", "date rep", "datum", "data", "day", "timestamp")
AS_OF = ("as of",)

# From the top of the hierarchy down.
LEVELS = {
    "country": ("country", "country region", "country name", "countries and territories"),
    "region": ("region", "location name", "location", "entity", "region name", "area name", "area"),
    "state": ("province state", "state province", "state", "province"),
    "county": ("county", "admin2", "district"),
}

# A header of a cumulative quantity is one of these nouns, with or without a marker from below.
NOUNS = {
    "confirmed": ("confirmed", "confirmed cases", "cases", "case", "positive", "positives"),
    "deaths": ("deaths", "death", "deceased", "dead", "fatalities"),
    "recovered": ("recovered", "recoveries", "released", "cured", "discharged"),
    "tests": ("tests", "test", "test results", "tested", "testing"),
}
TOTAL_MARKERS = frozenset({"total", "cumulative", "cum"})
DAILY_MARKERS = frozenset({"new", "daily", "increase"})

# Counts on the day are matched whole: "hospitalized cumulative" is another thing.
WHOLE_HEADERS = {
    "active": ("active", "active cases", "currently infected"),
    "hospitalized": ("hospitalized currently", "hospitalized", "hospitalised", "hosp patients"),
    "icu": ("in icu currently", "icu", "icu patients", "in icu"),
    "population": ("population", "pop", "pop data2018", "pop data2019", "pop data2020"),
}
