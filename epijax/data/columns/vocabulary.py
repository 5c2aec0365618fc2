"""Recognised headers and labels, as lower-case words without accents. In each list an earlier entry wins."""


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Time.
DATE = (
    *("date", "date reported", "report date", "reporting date", "reported date", "date of report", "date rep"),
    *("submission date", "observation date", "specimen date", "onset date", "date of onset", "notification date"),
    *("week ending", "week end", "week ending date", "week end date", "end date", "year week", "iso week"),
    *("datum", "meldedatum", "data", "fecha", "dates", "datetime", "timestamp", "time value", "day", "week", "time"),
    *("target end date", "date index"),
)
DATE_WORDS = _set("date dates dt datum meldedatum fecha fec data datetime timestamp time period periodo periode")
START_WORDS = _set("start starting begin beginning commencing ini inise inicio inicial debut beginn anfang")
END_WORDS = _set("end ending ended fin fim final ende")
# These name a period's ends only as a pair: "to date" is no end.
EDGE_PAIRS = (
    *(("min", "max"), ("from", "to"), ("from", "until"), ("from", "through"), ("first", "last"), ("since", "until")),
    *(("earliest", "latest"), ("desde", "hasta"), ("von", "bis"), ("du", "au"), ("de", "ate"), ("dal", "al")),
    *(("van", "tot"), ("fra", "til"), ("start", "stop")),
)
ONSET_WORDS = _set(
    "onset symptom symptoms sintoma sintomas sin symptome symptomes signes prodrome rash erkrankungsbeginn "
    "erkrankungsdatum"
)
UNIT_WORDS = {
    "week": _set(
        "week weeks wk ew eweek epiweek yearweek isoweek mmwrweek weekofyear weeknum semana sem se semaine woche kw "
        "meldewoche kalenderwoche"
    ),
    "month": _set("month months yearmonth mes mois monat meldemonat"),
    "year": _set("year years yr epiyear isoyear mmwryear ano anio annee jahr meldejahr"),
    "day": _set("day days dia jour tag"),
}
# These name a day, a month and a year only where all three stand together.
SHORT_UNITS = {
    "day": _set("d dd dy dom mday dag giorno dzien paiva"),
    "month": _set("m mm mo mon mth mnth mmm maand mese maned manad miesiac kuukausi"),
    "year": _set("y yy yyyy an aa aaaa jaar anno ar aar rok vuosi"),
}
# What may stand beside one of those in the header of a column of numbers.
UNIT_QUALIFIERS = _set(
    "number num no nr n nu epi epidemiological epidemiologica epidemiologico epidemiologique iso mmwr cdc calendar "
    "of de del do da du report reporting current study outbreak index numero"
)
MMWR_WORDS = _set("mmwr mmwrweek cdc epi epiweek ew eweek se epidemiological epidemiologica semana")
ISO_WORDS = _set("iso isoweek kw woche meldewoche kalenderwoche semaine")
NOT_A_ROWS_TIME = _set(
    "updated update modified extracted extract download downloaded version versao birth dob stand release issue"
)
COUNTER = ("time", "t", "dates", "date", "tiempo", "tempo", "temps", "zeit")  # of days, unless a user says otherwise
SEASON = ("season", "saison", "temporada")
AS_OF = ("as of",)
VINTAGE_WORDS = _set(
    "as asof issue issued version vintage release released revision snapshot edition publication published publish "
    "extract extracted download downloaded stand datenstand versao versione"
)
MONTHS = (
    "january enero janeiro janvier januar gennaio",
    "february febrero fevereiro fevrier februar febbraio",
    "march marzo marco mars marz maerz mrz",
    "april abril avril aprile",
    "may mayo maio mai maggio",
    "june junio junho juin juni giugno",
    "july julio julho juillet juli luglio",
    "august agosto aout",
    "september septiembre setiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre",
)

# Regions, from the top of the hierarchy down.
LEVELS = {
    "country": (
        *("country", "country region", "country name", "countries and territories", "country territory"),
        *("country or region", "country area", "nation", "stato", "country area territory", "adm 0 name"),
        *("country or subregion", "adm0 name", "admin0", "pais", "pays", "staat"),
    ),
    "region": (
        *("region", "location name", "location", "entity", "region name", "area name", "area", "place"),
        *("jurisdiction", "denominazione regione", "reporting area", "geographic aggregation", "geography"),
        *("geo name", "regiao", "departamento"),
    ),
    "state": (
        *("province state", "state province", "state name", "province name", "state", "province", "bundesland"),
        *("adm 1 name", "adm1 name", "admin1 name", "admin1", "provincia", "departamento", "entidad", "estado"),
        *("uf", "departement", "kanton"),
    ),
    "county": (
        *("county", "county name", "admin2", "district", "adm 2 name", "adm2 name", "admin2 name", "municipio"),
        *("municipio nome", "distrito", "comuna", "commune", "landkreis", "kreis", "bezirk", "standort"),
    ),
}
# Used only when no name is: codes, and then small places if there are several.
REGION_CODES = ("iso code", "iso3", "country code", "geo value", "geo id", "iso2")
SMALL_PLACES = ("city", "town", "municipality", "health zone", "ciudad", "cidade", "ville", "stadt", "site")
PLACE_WORDS = _set(
    "country nation region area location place jurisdiction geography geo state province county district city town "
    "municipality zone borough parish prefecture canton territory fips uf sigla pais estado provincia municipio "
    "departamento departement commune bundesland landkreis kreis bezirk gemeinde kommune provincie regione"
)
VAGUE_PLACES = ("location", "place", "area", *SMALL_PLACES)  # in a line list, these may be someone's address

# Series. A long table may name each row's in one column and give its value in another.
VARIABLE = (
    *("variable", "indicator", "measure", "metric", "quantity", "type", "case type", "status", "series"),
    *("count variable", "target", "indicador", "indicateur", "indikator"),
)
VALUE = (
    *("value", "count", "cases", "number", "n", "", "observation", "oracle value", "count value", "num value"),
    *("metric value", "obs value", "valor", "valeur", "wert"),
)

# The header of a known series of events is one of these nouns, with or without a marker from below.
NOUNS = {
    "confirmed": (
        *("confirmed", "confirmed cases", "cases confirmed", "cases", "case", "positive cases", "positive"),
        *("positives", "infections", "infected", "incidence", "casi", "neuerkrankungen"),
        *("casos confirmados", "confirmados", "casos", "cas confirmes", "cas", "falle", "faelle", "fallzahl"),
        "confirm",
    ),
    "deaths": (
        *("deaths", "death", "confirmed deaths", "deceased", "dead", "died", "fatalities", "deceduti", "muertes"),
        *("muertos", "fallecidos", "defunciones", "obitos", "mortes", "deces", "morts", "todesfalle", "todesfaelle"),
        *("todesfall", "verstorbene", "tote"),
    ),
    "recovered": (
        *("recovered", "recoveries", "recovered cases", "recovery", "released", "cured", "discharged"),
        *("dimessi guariti", "recuperados", "curados", "gueris", "genesene", "genesen"),
    ),
    "tests": (
        *("tests", "test", "test results", "tests performed", "tested", "people tested", "testing", "tamponi"),
        *("pruebas", "testes", "testungen"),
    ),
}
TOTAL_MARKERS = _set(
    "total totals cumulative cumulated cumul cum tot totale acumulado acumulados acumuladas cumule cumules kumuliert "
    "kumulativ gesamt totales"
)
NEW_MARKERS = _set(
    "new daily weekly increase incident nuovi neuerkrankungen monthly inc wk nuevos nuevas novos novas diarios "
    "semanales semanais nouveaux nouvelles neue neu confirm"
)
# Words that say nothing of what is counted, or how.
FILLERS = _set(
    "number num no of count counts reported covid 19 covid19 schatzer by publish specimen date to "
    "numero nombre nb anzahl de notificados"
)
# Levels are matched whole: "hospitalized cumulative" is another thing.
WHOLE_HEADERS = {
    "active": (
        *("active", "active cases", "total active", "total active cases", "currently infected", "current cases"),
        *("prevalence", "in bed", "totale positivi", "casos activos", "casos ativos", "cas actifs", "aktive falle"),
    ),
    "hospitalized": (
        *("hospitalized currently", "currently hospitalized", "hospitalized", "hospitalised", "in hospital"),
        *("hosp patients", "hospital patients", "hospital cases", "inpatients", "totale ospedalizzati"),
    ),
    "icu": ("in icu currently", "icu", "icu patients", "in icu", "intensive care", "terapia intensiva"),
    "population": (
        *("population", "pop", "total population", "pop data2018", "pop data2019", "pop data2020", "poblacion"),
        *("populacao", "habitantes", "einwohner", "bevolkerung"),
    ),
}
# What the words of any other header or label suggest.
EVENT_WORDS = _set(
    "admissions admission hospitaladmissions icuadmissions hosp hospitalizations hospitalisations detections visits "
    "consultations doses vaccinations births notifications reports ingresos internacoes hospitalizaciones"
)
LEVEL_WORDS = _set(
    "rate rates % pct percent percentage prop proportion share ratio positivity per 100k inc100 inzidenz tasa taxa "
    "taux anteil concentration conc load viruslast beds occupancy inpatients hospitalinpatients icuinpatients "
    "prevalence mean average avg smoothed index temperature"
)
PATHOGENS = _set(
    "influenza flu gripe grippe rsv sars covid measles sarampion sarampo rougeole masern dengue zika chikungunya mpox "
    "monkeypox ebola cholera malaria pertussis norovirus adenovirus rhinovirus hmpv mumps rubella polio typhoid"
)
# Beside "cases" in a header, these name a kind of case and not a region.
KINDS_OF_CASE = _set(
    "probable suspected suspect possible lab laboratory severe mild local imported male female men women child "
    "children adult adults age est estimated min max lower upper predicted vaccinated unvaccinated hospital icu "
    "active other unknown previous excess prov provaveis sospechosos graves"
)

# A column with one of these words holds no counts, and is never suggested for them.
NO_COUNTS = {
    "a code": _set(
        "code codes fips lat long lon latitude longitude age horizon geocode insee zip ubigeo cod codigo co cd id "
        "iso nuts ags key sort order row version issue lag delay flag"
    ),
    "a count of sites": _set(
        "site sites provider providers reporting reporters hospitals facilities clinics practices labs laboratories "
        "sentinels stations plants units centres centers doctors physicians gps participants jurisdictions sitios "
        "unidades establecimientos praxen standorte coverage denominator"
    ),
    "an interval's end": _set(
        "lower upper low high lo hi lb ub lcl ucl lci uci ci cri ic lwr upr bound limit quantile percentile quartile "
        "inferior superior untere obere sd se stderr threshold baseline"
    ),
    "a maximum or minimum": _set("max maximum min minimum highest lowest peak record maximo minimo"),
    "of an earlier period": _set("previous prev prior anterior vorjahr vorwoche"),
}
# Beside an empty cell, these say that there was no case.
ZERO_FLAGS = ("-", "–", "—", "zero", "nil", "no cases", "no reported cases")
FLAG_WORDS = _set("flag flags note notes footnote symbol marker remark remarks comment status")

# Groups.
PARTS_OF_PEOPLE = _set(
    "age ages agegroup ageband agecategory edad etario idade etaria alter altersgruppe age90 sex gender sexo sexe "
    "geschlecht ethnicity race"
)
PATHOGEN_WORDS = _set(
    "pathogen disease virus organism condition enfermedad doenca agravo maladie krankheit erreger patogeno"
)
TYPE_WORDS = _set("type typ tipo subtype serotype strain variant pathogentype pathogensubtype")  # --sum may add these
MEASURE_WORDS = TYPE_WORDS | _set(
    "variable indicator measure metric quantity series target unit units indicador indicateur indikator "
    "scenario model quantile medida escala mesure unidad unidade einheit"
)
OF_GROUPS = PARTS_OF_PEOPLE | PATHOGEN_WORDS | MEASURE_WORDS
SUM_WORDS = _set(
    "total totals subtotal sum gesamt insgesamt summe totale totales totaux totalt totaal samlet ialt summa "
    "yhteensa razem ogolem celkem osszesen toplam ukupno jumlah итого всего усього 合計 合计 总计 總計 합계"
)
SUMS = (*SUM_WORDS, "grand total", "sub total", "total general", "total geral", "i alt")
AVERAGES = ("average", "mean")
# Among the names of regions. A total under any other name stays a region, and is known by its values if they are added.
TOTAL_ROWS = ("total", "totals", "sum", "grand total")
ALL = (
    *(*SUMS, "all", "overall", "both", "combined", "any", "persons", "everyone"),
    *("todos", "todas", "ambos", "tous", "toutes", "ensemble", "alle", "tutti"),
)

# Line lists.
ID = ("case id", "id", "caseid", "patient id", "case no", "case number", "record id", "person id", "epid", "uid")
PERSONAL_WORDS = _set(
    "id caseid uid epid name surname firstname lastname initials nombre apellido nome nom prenom vorname nachname "
    "address street direccion endereco adresse phone telephone tel mobile email birth dob born birthday birthdate "
    "nacimiento nascimento nasc naissance geburtsdatum ssn nhs mrn passport postcode infector contact contacts "
    "latitude longitude notes comments"
)
REPORT_WORDS = _set(
    "report reported reporting notification notified notificacion notificacao notific meldedatum declaration"
)
# A date under such a header may say when a row was written, and not what period it counts.
OF_A_VERSION = NOT_A_ROWS_TIME | VINTAGE_WORDS | REPORT_WORDS
FOUND_WORDS = _set("confirmed confirmation diagnosis diagnosed result")
OUTCOME_WORDS = _set("outcome death died recovery discharge isolation entry modified update updated infection travel")
SOON_AFTER_ONSET = _set(
    "admission admitted hospitalisation hospitalization hospitalised hospitalized sample specimen collection "
    "consultation diag internacao coleta ingreso muestra prelevement"
)
YES, NO = _set("yes y true 1 si sim oui ja"), _set("no n false 0 nao non nein")
NEGATIONS = _set("not no non never cannot nao pas nicht kein sin sem")

# Whether a row is a case. A header of status is these words, with or without their qualifiers.
STATUS_WORDS = _set(
    "status casestatus classification class classi classif definition def casedef category clasificacion "
    "classificacao classificazione classement statut estado estatus situacao situacion stato klassifikation "
    "fallstatus falldefinition fallkategorie einstufung"
)
STATUS_QUALIFIERS = _set(
    "case cases caso cas fall final finale fin current epi epidemiological confirmation investigation patient type "
    "of de del do du"
)
RESULT_WORDS = _set(
    "result results resultado resultat ergebnis testergebnis laborergebnis lab laboratory laboratorio labo test pcr rt"
)
IS_A_CASE = ("case", "is case", "is a case", "iscase", "caso", "cas")
CASE_LABELS = _set(
    "confirmed probable suspected suspect confirmado confirmada sospechoso provavel suspeito confirme bestatigt "
    "wahrscheinlich verdacht confermato probabile sospetto"
)
NOT_A_CASE = (  # as patterns
    *("not ?a? ?case", "non? ?cases?", "discard(?:ed)?", "ruled ?out", "excluded", "rejected", "omit(?:ted)?"),
    *("denotified", "de notified", "descartad[oa]s?", "excluid[oa]s?", "no (?:es )?(?:un )?caso", "nao (?:e )?caso"),
    *("non ?cas", "pas un cas", "ecartee?s?", "exclue?s?", "infirmee?s?", "kein fall", "ausgeschlossen", "verworfen"),
    *("non caso", "esclus[oa]", "scartat[oa]"),
)
NEGATIVE = _set("negative neg negativo negativa negatif negativ")

# How a case ended. The first three are words of headers, and the others of labels.
VITAL_WORDS = _set("outcome vital disposition evolucao evolucion evolution desenlace desfecho issue ausgang esito")
EXIT_WORDS = _set("exit end closed closure resolution left sortie salida egreso alta saida evoluca entlassung")
DEATH_DATE_WORDS = _set("dod sterbedatum todesdatum defuncion fallecimiento decesso")
DIED = _set(
    "died die dies death deaths dead deceased fatal fatality expired fallecido fallecida fallecio fallecidos muerto "
    "muerta muerte defuncion obito obitos morto morta morte falecido falecida faleceu deces decede decedee mort "
    "verstorben gestorben tot tod deceduto deceduta decesso"
)
SURVIVED = _set(
    "recover recovered recovery recovers discharge discharged alive survived survivor survival cured cure released "
    "living healed recuperado recuperada curado curada cura vivo viva alta gueri guerie guerison vivant vivante "
    "genesen entlassen lebt lebend guarito guarita dimesso dimessa"
)
STILL_OPEN = (
    *("unknown", "unk", "not known", "missing", "pending", "open", "active", "ongoing", "ill", "still ill", "sick"),
    *("in treatment", "under treatment", "on treatment", "admitted", "hospitalised", "hospitalized", "in hospital"),
    *("isolated", "in isolation", "desconocido", "activo", "hospitalizado", "ignorado", "em tratamento", "internado"),
    *("inconnu", "inconnue", "en cours", "hospitalise", "unbekannt", "sconosciuto"),
)
