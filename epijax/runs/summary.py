"""What a run found, as typed values. docs/run-folder.md describes the JSON that they are stored as."""

from collections.abc import Collection
from typing import ClassVar, NamedTuple, Self, TypeVar

from pydantic import Field

from epijax._record import Day, Document, Real, Record, Status
from epijax._wording import Writer, number, telling_apart
from epijax.data.ledger.tally import Ledger
from epijax.infer.checks.diagnostics import Diagnostics
from epijax.infer.checks.identifiability import Identifiability
from epijax.study.worked_out import WorkedOut

FORMAT = 1
_RELEASED_ANALYSES = ("scenarios", "sensitivity", "optimize")  # as format 1 orders them. Any other follows, by name
SUFFIXES = ("", "_lower", "_upper")  # of the columns for a figure and the ends of its interval


class Interval(NamedTuple):
    """A value and the ends of its range. Each is None where it is not known."""

    value: float | Day | None
    lower: float | Day | None = None
    upper: float | Day | None = None

    def span(self, write: Writer = number) -> str:
        if self.lower is None:
            return ""
        if self.upper is None:
            return f"{write(self.lower)} to unknown"
        lower, upper = map(telling_apart(write, self.lower, self.upper), (self.lower, self.upper))
        return "" if lower == upper else f"{lower} to {upper}"

    def said(self, write: Writer = number) -> str:
        span = self.span(write)
        return f"{telling_apart(write, self.lower, self.upper)(self.value)} ({span})" if span else write(self.value)


class Analysis(Record):
    """What a verb adds to a finished run. Each verb subclasses it beside its work, and nothing lists them."""

    verb: ClassVar[str]  # the command, and its key in summary.json
    study_tables: ClassVar[tuple[str, ...]] = ()  # those that it reads, which are saved with it

    warnings: list[str] = []
    repeat: str = ""
    tables: list[str] = []


class ByRegion(Analysis):
    """An analysis of each region of a batch, by any verb."""

    regions: dict[str, Document]  # as each would have stored it alone

    def each(self, kind: type["AnalysisKind"]) -> dict[str, "AnalysisKind"]:
        return {region: kind.model_validate(document) for region, document in self.regions.items()}


AnalysisKind = TypeVar("AnalysisKind", bound=Analysis)


def kinds_of_analysis() -> dict[str, type[Analysis]]:
    """Return the subclasses of `Analysis` that have been imported, by verb. The report imports all that it shows."""
    kinds = {kind.verb: kind for kind in Analysis.__subclasses__() if kind is not ByRegion}
    return {verb: kinds[verb] for verb in _in_stored_order(kinds)}


def _in_stored_order(verbs: Collection[str]) -> list[str]:
    return [verb for verb in _RELEASED_ANALYSES if verb in verbs] + sorted(set(verbs) - set(_RELEASED_ANALYSES))


class SetAside(Record):
    """An analysis whose files are in the folder, but are not this run's."""

    warning: str
    files: list[str]
    summary: Analysis


class Summary(Record):
    """What every run stores. A subclass in this module adds what is particular to its `commands`."""

    commands: ClassVar[tuple[str, ...]]

    format: int = FORMAT
    command: str
    title: str
    region: str | None
    synthetic: bool
    status: Status
    cost: float | None
    warnings: list[str]
    notes: list[str]
    data_notes: list[str]
    data_hashes: dict[str, str]
    versions: dict[str, str]
    seed: int
    repeat: str
    data_ledger: list[Ledger] | None = None  # what became of each file's rows and columns
    time_unit: str | None = None  # what its times count, if they are numbers and not dates
    set_aside: dict[str, SetAside] = {}
    # Those of the warnings that the next save makes void.
    left_out_of_report: list[str] = []
    stale_files: list[str] = []
    unchecked: list[str] = []  # the checks and intervals that were skipped, or not reached
    analyses: dict[str, Analysis] = Field(default={}, exclude=True)  # by verb. Each is stored under a key of its own

    def analysis(self, kind: type[AnalysisKind]) -> AnalysisKind | None:
        """Return the run's analysis of that kind, if it has one."""
        found = self.analyses.get(kind.verb)
        if found is None or isinstance(found, kind):
            return found
        return kind.model_validate(found.document())  # it was read before its kind was imported

    def with_analysis(self, verb: str, analysis: Analysis) -> Self:
        every = self.analyses | {verb: analysis}
        return self.changed(analyses={name: every[name] for name in _in_stored_order(every)})


class ParameterEstimate(Record):
    interval: Interval
    free: bool
    bounds: tuple[float, float] | None = None
    since: Day | None = None  # the first day of a step
    flags: list[str] = []


class Window(Record):
    start: Day
    until: Day | None  # the last day of data
    end: Day
    informed_until: Day | None = None  # after this, a smooth walk is mostly its prior


class Solver(Record):
    steps_per_day: int
    error: Real
    least_steps_per_day: int | None = None  # those of the fit or the sampler, from which a projection refines
    method: str | None = None  # if it is implicit, and then its steps adapt


class Flow(Record):
    name: str
    source: str | None
    target: str | None
    rate: str


class Diagram(Record):
    compartments: list[str]
    flows: list[Flow]
    rates_per: str | None = None


class Starts(Record):
    starts: int
    converged: int
    diverged: int
    agreeing: int
    optimizer: str
    method: str = "least-squares"
    draws: int = 0


class Reproduction(Record):
    value: Real
    shares: dict[str, Real]
    growth_rate: Real
    doubling_time: float | None
    halving_time: float | None
    changes_in_time: bool | None = None
    population: dict[str, Real] | None = None  # release 0.1.0, which did not check R0, stored none
    host_to_host: float | None = None
    at_disease_free_equilibrium: float | None = None


class Predictive(Record):
    coverage: dict[str, Real]
    elpd_loo: Real
    unreliable: int


class Filtering(Record):
    particles: int
    steps_per_day: int
    log_likelihood: Real  # at the best values, or at a posterior's most typical draw
    standard_error: Real
    sd: Real  # of one filter's estimate
    collapses: list[Day]
    acceptance: float | None = None  # of the chains


class StochasticSummary(Record):
    """What only a stochastic run has."""

    runs: int
    discrete_time: bool
    major: int | None = None  # the further infections that make an outbreak major
    mean_size: float | None = None
    filter: Filtering | None = None


class CountsTrend(Record):
    """The growth of the last counts, by no model."""

    series: str
    growth_rate: Interval
    is_opposed: bool  # whether they clearly go one way, and the model the other
    warning: str | None  # if they disagree, on that or on the pace


class ModelSummary(Summary):
    """The summary of a simulation, a fit or a posterior."""

    commands = ("simulate", "fit", "sample")

    model: str
    parameters: dict[str, ParameterEstimate]
    metrics: dict[str, Interval] = {}
    range_meaning: str | None
    population: float | None
    window: Window
    compartments: list[str]
    undetected: list[str]
    schedules: list[str]
    from_data: list[str]
    descriptions: dict[str, str]
    solver: Solver
    diagram: Diagram
    premise: str | None = None  # what the model is of, and what it assumes
    worked_out: WorkedOut | None = None  # the expressions behind the numbers in study.toml
    walks: list[str] | None = None  # the parameters that are smooth walks
    no_answer: str | None = None  # why the run gives no headline
    last_counts: CountsTrend | None = None
    dimensions: dict[str, list[str]] | None = None  # the labels of each
    partly_reported: list[str] | None = None  # the series that the data have for only some groups
    stochastic: StochasticSummary | None = None
    fit: Starts | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    diagnostics: Diagnostics | None = None
    predictive: Predictive | None = None
    identifiability: Identifiability | None = None
    reproduction: dict[str, Reproduction] | None = None
    truth: dict[str, float | Day | None] | None = None  # of a synthetic outbreak


class LikelihoodSummary(Summary):
    commands = ("likelihood",)

    parameters: dict[str, float]  # those that were set, or that a fit would estimate
    metrics: dict[str, Real]
    log_likelihood: Real
    log_likelihood_error: Real  # by Monte Carlo, and 0 for a deterministic model
    counts: int
    filter: Filtering | None = None
    filters: int | None = None  # whose likelihoods were averaged


class CommonValue(Record):
    across: str
    value: Interval
    spread: Interval | None = None  # the sd between regions, of the logit of its place between its bounds
    regions: tuple[float, float] | None = None  # where 95% of regions would lie, at that spread
    at_bound: bool = False


class BatchSummary(Summary):
    commands = ("batch",)

    method: str
    metrics: dict[str, int]  # the regions of each status
    common: dict[str, CommonValue] | None = None  # of each parameter that is shared or pooled
    diagnostics: Diagnostics | None = None  # of their joint posterior


class FinalSize(Record):
    """One region's final sizes. A region that was skipped has only the first six fields."""

    logistic: float | None
    sir: float | None
    seiqrdp: float | None
    seiqrdp_corrected: float | None
    converged: bool
    reason: str
    reported: float | None = None
    r2_logistic: float | None = None
    r2_sir: float | None = None
    r2_seiqrdp: float | None = None
    peak_date: Day | None = None
    phase: str | None = None
    acceleration_from: Day | None = None
    deceleration_from: Day | None = None
    ending_from: Day | None = None
    cases_per_test: float | None = None
    deaths_per_case: float | None = None
    start: Day | None = None
    at_bounds: str | None = None


class FinalSizeSummary(Summary):
    commands = ("final-size",)

    parameters: dict[str, float]
    metrics: dict[str, FinalSize]


class ForecastSummary(Summary):
    commands = ("forecast", "backtest")

    locations: dict[str, str]
    metrics: dict[str, dict[str, int | float | None]] = {}  # a backtest's scores for each target
    parents: list[str] | None = None  # the regions that are forecast as the sum of others
    assumptions: list[str] | None = None  # about growth
    submission: str | None = None  # the hub's file, from the run's folder


AGREES = 0.05  # the most by which a figure can differ from a paper's, as a share


class PaperSummary(Summary):
    commands = ("reproduce",)

    papers: dict[str, str]
    range_meaning: str = "spans the fits within 5% of the lowest cost"  # as in release 0.1.0
    metrics: dict[str, Real]
