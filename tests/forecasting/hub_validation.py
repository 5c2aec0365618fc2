"""A hub's validation, from the hubverse's documentation. It uses the standard library and none of the package."""

import csv
import json
import math
from collections import defaultdict
from itertools import pairwise


def _allowed(choices):
    return [str(value) for key in ("required", "optional") for value in choices.get(key) or ()]


def validate(path, config):
    """Returns the rows."""
    (rules,) = json.loads((config / "tasks.json").read_text(encoding="utf-8"))["rounds"]
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    columns = sorted({column for task in rules["model_tasks"] for column in task["task_ids"]})
    assert sorted(rows[0]) == sorted([*columns, "output_type", "output_type_id", "value"])
    (round_id,) = {row[rules["round_id"]] for row in rows}
    assert path.parts[-3:] == ("model-output", model := path.parent.name, f"{round_id}-{model}.csv")
    groups = defaultdict(dict)
    for row in rows:
        key = (tuple(row[column] for column in columns), row["output_type"])
        assert row["output_type_id"] not in groups[key], row
        groups[key][row["output_type_id"]] = row["value"]
    for (ids, kind), values in groups.items():
        (task,) = (
            task
            for task in rules["model_tasks"]
            if all(
                cell in (_allowed(task["task_ids"].get(key, {})) or ["NA"])
                for key, cell in zip(columns, ids, strict=True)
            )
        )
        assert all((ids, name) in groups for name, output in task["output_type"].items() if output["is_required"])
        _validate_values(kind, task["output_type"][kind], values)
        for index, column in enumerate(columns):
            given = {other[index] for other, _ in groups}
            assert set(map(str, task["task_ids"].get(column, {}).get("required") or ())) <= given
        if kind == "sample":
            apart = [
                columns.index(name)
                for name in task["output_type"][kind]["output_type_id_params"]["compound_taskid_set"]
            ]
            for (other, other_kind), theirs in groups.items():
                is_joint = all(other[index] == ids[index] for index in apart)
                assert other_kind != kind or (
                    theirs.keys() == values.keys() if is_joint else not theirs.keys() & values
                )
    return rows


def _validate_values(kind, output, values):
    parse = int if output["value"]["type"] == "integer" else float
    numbers, limits = {key: parse(value) for key, value in values.items()}, output["value"]
    assert all(limits.get("minimum", -math.inf) <= value <= limits.get("maximum", 1e300) for value in numbers.values())
    if kind == "sample":
        rules = output["output_type_id_params"]
        assert rules["min_samples_per_task"] <= len(numbers) <= rules["max_samples_per_task"]
        assert max(map(len, numbers)) <= rules["max_length"]
        return
    assert sorted(numbers) == sorted(_allowed(output["output_type_id"]) or ["NA"])
    if kind == "quantile":
        assert all(a <= b for a, b in pairwise(numbers[level] for level in sorted(numbers, key=float)))
    if kind == "pmf":
        assert math.isclose(sum(numbers.values()), 1, abs_tol=1e-8)
