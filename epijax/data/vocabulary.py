"""The headers that are recognised, as lower-case words. In each list an earlier entry wins."""

DATE = (
    *("date", "date reported", "report date", "reporting date", "reported date", "date of report", "date rep"),
    *("submission date", "observation date", "specimen date", "onset date", "date of onset", "notification date"),
    *("week ending", "week end", "week ending date", "week end date", "end date", "year week", "iso week"),
    *("datum", "meldedatum", "data", "fecha", "dates", "datetime", "timestamp", "time value", "day", "week", "time"),
)
DATE_PARTS = ("year", "month", "day")
AS_OF = ("as of",)

# From the top of the hierarchy down.
LEVELS = {
    "country": (
        *("country", "country region", "country name", "countries and territories", "country territory"),
        *("country or region", "country area", "nation", "stato"),
    ),
    "region": (
        *("region", "location name", "location", "entity", "region name", "area name", "area", "place"),
        *("jurisdiction", "denominazione regione"),
    ),
    "state": ("province state", "state province", "state name", "province name", "state", "province", "bundesland"),
    "county": ("county", "county name", "admin2", "district"),
}
# Used only when no name is.
REGION_CODES = ("iso code", "iso3", "country code", "geo value", "geo id", "iso2")

# A long table may name the quantity in one column and give its value in another.
VARIABLE = ("variable", "indicator", "measure", "metric", "quantity", "type", "case type", "status", "series")
VALUE = ("value", "count", "cases", "number", "n", "")

# A header of a cumulative quantity is one of these nouns, with or without a marker from below.
NOUNS = {
    "confirmed": (
        *("confirmed", "confirmed cases", "cases confirmed", "cases", "case", "positive cases", "positive"),
        *("positives", "infections", "infected", "incidence", "casi", "neuerkrankungen"),
    ),
    "deaths": ("deaths", "death", "confirmed deaths", "deceased", "dead", "died", "fatalities", "deceduti"),
    "recovered": (
        *("recovered", "recoveries", "recovered cases", "recovery", "released", "cured", "discharged"),
        "dimessi guariti",
    ),
    "tests": ("tests", "test", "test results", "tests performed", "tested", "people tested", "testing", "tamponi"),
}
TOTAL_MARKERS = frozenset({"total", "totals", "cumulative", "cumulated", "cumul", "cum", "tot", "totale"})
DAILY_MARKERS = frozenset({"new", "daily", "weekly", "increase", "incident", "nuovi", "neuerkrankungen"})
# Words that say nothing of what is counted, or how.
FILLERS = frozenset(
    {"number", "num", "no", "of", "count", "counts", "reported", "covid", "19", "covid19", "schätzer"}
    | {"by", "publish", "specimen", "date", "to"}
)

# Counts on the day are matched whole: "hospitalized cumulative" is another thing.
WHOLE_HEADERS = {
    "active": (
        *("active", "active cases", "total active", "total active cases", "currently infected", "current cases"),
        *("prevalence", "in bed", "totale positivi"),
    ),
    "hospitalized": (
        *("hospitalized currently", "currently hospitalized", "hospitalized", "hospitalised", "in hospital"),
        *("hosp patients", "hospital patients", "hospital cases", "inpatients", "totale ospedalizzati"),
    ),
    "icu": ("in icu currently", "icu", "icu patients", "in icu", "intensive care", "terapia intensiva"),
    "population": ("population", "pop", "total population", "pop data2018", "pop data2019", "pop data2020"),
}
