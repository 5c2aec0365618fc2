"""A table held against a hub's rules, as its own validation would."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from epijax.forecasting.hubs.rules import NA, HubRound, ModelTask, Output


def faults_in(table: pd.DataFrame, rules: HubRound) -> Iterator[str]:
    columns = list(dict.fromkeys(column for task in rules.model_tasks for column in task.task_ids))
    if list(table) != [*columns, "output_type", "output_type_id", "value"]:
        yield f"its columns are not {', '.join(columns)}, output_type, output_type_id and value"
        return
    if table[rules.round_id].nunique() != 1:
        yield f"it has {table[rules.round_id].nunique()} values of {rules.round_id}"
    if table.duplicated([*columns, "output_type", "output_type_id"]).any():
        yield "it has a row twice"
    is_allowed = pd.Series(False, table.index)
    for task in rules.model_tasks:
        is_own = table["output_type"].isin(list(task.output_type))
        for column in columns:
            is_own &= table[column].isin(task.allowed(column) or [NA])
        is_allowed |= is_own
        for kind, output in task.output_type.items():
            rows = table[is_own & (table["output_type"] == kind)]
            yield from _lacking(table[is_own], rows, task, kind, output)
            yield from _of_values(rows, columns, kind, output)
    for row in table[~is_allowed].head(1).to_dict("records"):
        yield f"no task allows {', '.join(f'{key} {row[key]}' for key in (*columns, 'output_type'))}"


def _lacking(given: pd.DataFrame, rows: pd.DataFrame, task: ModelTask, kind: str, output: Output) -> Iterator[str]:
    """Yield a fault if a required row is missing.

    Every required value must go with every other, and with the optional ones that are used.
    """
    choices = {column: each for column, each in task.task_ids.items() if each.all and not column.endswith("_date")}
    required = [column for column in choices if choices[column].required]
    others = [column for column in choices if column not in required]
    used = given[others].drop_duplicates().itertuples(index=False) if others else [()]
    had = set(rows[required + others].itertuples(index=False, name=None))
    for needed, rest in product(product(*(choices[column].required for column in required)), used):
        if output.is_required and choices and (*needed, *rest) not in had:
            yield f"it needs the {kind} of {', '.join(map('{} {}'.format, required + others, (*needed, *rest)))}"
            return


def _of_values(rows: pd.DataFrame, columns: list[str], kind: str, output: Output) -> Iterator[str]:
    if rows.empty:
        return
    values, limits, tasks = rows["value"].astype(float), output.value, rows.groupby(columns, sort=False).ngroup()
    if not (np.isfinite(values) & values.between(limits.minimum, limits.maximum)).all():
        yield f"its {kind} values must be numbers from {limits.minimum:g} to {limits.maximum:g}"
    if limits.type == "integer" and (values % 1).any():
        yield f"its {kind} values must be whole"
    ids = rows["output_type_id"]
    if kind == "sample":
        least, most = output.samples.min_samples_per_task, output.samples.max_samples_per_task or np.inf
        if not tasks.value_counts().between(least, most).all():
            yield f"each task needs from {least} to {most} samples"
        if ids.astype(str).str.len().max() > (output.samples.max_length or np.inf):
            yield f"a sample's name may have {output.samples.max_length} characters"
    elif not ids.isin(output.ids.all or [NA]).all():
        yield f"it has a {kind} that the hub does not ask for"
    elif (ids.isin(output.ids.required).groupby(tasks).sum() < len(output.ids.required)).any():
        yield f"a task lacks a required {kind}"
    if kind == "quantile" and (values[ids.astype(float).sort_values().index].groupby(tasks).diff() < 0).any():
        yield "its quantiles fall"
    if kind == "pmf" and not np.allclose(values.groupby(tasks).sum(), 1, rtol=0, atol=1e-8):
        yield "its chances do not add up to 1"
