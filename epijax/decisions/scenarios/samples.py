"""Paired trajectories: one sample is one draw, in every scenario. They come by day, and in a scenario hub's layout."""

import numpy as np
import pandas as pd

from epijax._errors import InputError
from epijax._wording import counted
from epijax.data.series import NEW
from epijax.decisions.scenarios.experiment import Frame
from epijax.decisions.scenarios.solutions import ByName
from epijax.forecasting.targets import target_of
from epijax.forecasting.weeks import SATURDAY
from epijax.infer.estimate import Draws, Estimate

_EVERY_GROUP = "all"


def sampled_draws(estimate: Estimate, count: int) -> np.ndarray:
    """Return which draws are the samples. They are spread evenly, since neighbours in a chain are alike."""
    if estimate.kind in (Draws.NONE, Draws.NEAR_BEST):
        if count > 1:
            raise InputError(
                "This run has only one set of values, and so no samples to draw. Repeat it with its intervals: a fit "
                "without --no-checks or --draws 0, a batch with --intervals, or a simulation with --stochastic."
            )
        return np.array([-1])  # the central values, which come before the draws
    if count > (most := len(estimate.draws)):
        more = "--runs" if estimate.kind == Draws.RUNS else "--draws"
        raise InputError(
            f"The run keeps {counted(most, 'draw')}, too few for {counted(count, 'sample')}. Give --samples {most} or "
            f"fewer, or repeat the run with more {more}."
        )
    return np.linspace(0, most - 1, count).round().astype(int)


def samples_table(frame: Frame, scenario: str, shown: ByName, draws: np.ndarray) -> pd.DataFrame:
    rises = [NEW + name for name in frame.totals if name in frame.plotted]
    names = dict.fromkeys([*frame.plotted, *rises, *frame.burdens, *filter(None, [frame.doses]), *frame.groups])
    keys = {"sample": np.arange(1, len(draws) + 1).repeat(len(frame.dates)), "date": np.tile(frame.dates, len(draws))}
    series = {name: shown[name][1 + draws].ravel() for name in names}
    taken = {"region", "scenario", *keys}
    return pd.DataFrame({"scenario": scenario} | keys | {f"series_{n}" if n in taken else n: series[n] for n in series})


def hub_origin(last_of_data: pd.Timestamp) -> pd.Timestamp:
    """Return the Sunday on which the first week that is not wholly past begins."""
    return last_of_data + pd.Timedelta(days=1 - (last_of_data.day_of_week - SATURDAY) % 7)


def hub_table(
    frame: Frame, scenario: str, location: str, origin: pd.Timestamp, own: ByName, draws: np.ndarray
) -> pd.DataFrame:
    """Return the weekly incidence of each running total, as the hubverse's samples. Weeks end on Saturday."""
    ends = np.arange((origin - frame.dates[0]).days - 1, len(frame.dates), 7)
    weeks = np.flatnonzero(ends[:-1] >= 0)
    dimensions = dict.fromkeys((group.dimension for group in frame.groups.values()), _EVERY_GROUP)
    parts = {name: (name, dimensions) for name in frame.burdens}
    parts |= {name: (each.series, dimensions | {each.dimension: each.group}) for name, each in frame.groups.items()}
    frames = [
        pd.DataFrame(
            {"origin_date": origin, "scenario_id": scenario, "target": target_of(series).removeprefix("wk ")}
            | {"horizon": np.tile(weeks + 1, len(draws)), "location": location}
            | {f"{dimension}_group": group for dimension, group in groups.items()}
            | {"target_end_date": np.tile(frame.dates[ends[weeks + 1]], len(draws)), "output_type": "sample"}
            | {"output_type_id": np.arange(1, len(draws) + 1).repeat(len(weeks))}
            | {"value": np.diff(own[name][1 + draws][:, ends.clip(0)])[:, weeks].clip(0).ravel()}
        )
        for name, (series, groups) in parts.items()
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
