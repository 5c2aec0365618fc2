"""`python -m benchmarks.forecasts` scores the default forecast on JHU's countries, every sixth week to May 2021."""

import pandas as pd

import epijax


def main() -> None:
    table = epijax.read("jhu")
    ranked = table.groupby("region")["deaths"].max().nlargest(100).index
    table, days = table[table["region"].isin(ranked)], pd.date_range("2020-07-11", "2021-05-01", freq="42D")
    runs = [epijax.backtest(data=table, first=day.date(), last=day.date()) for day in days]
    scores = pd.concat(run.tables["scores"] for run in runs).query("model == 'epijax'")
    cases = (
        runs[0]
        .tables["weekly"]
        .query("target == 'wk inc case'")
        .pivot(index="date", columns="region", values="reported")
    )
    rising = (cases > 1.25 * cases.shift(2)).stack()[pd.MultiIndex.from_frame(scores[["reference_date", "region"]])]
    unseen = scores["region"].isin(ranked[60:])
    groups = {
        "The 60 with most deaths": ~unseen,
        "The next 40": unseen,
        "All, with cases up a quarter in two weeks": rising.to_numpy(),
    }
    print("| Countries | Target | Forecasts | WIS over the baseline's | In the 95% interval |\n|---|---|---|---|---|")
    for name, chosen in groups.items():
        for target, rows in scores[chosen].groupby("target"):
            relative = rows["wis"].sum() / rows["baseline_wis"].sum()
            print(f"| {name} | {target} | {len(rows):,} | {relative:.2f} | {rows['coverage_95'].mean():.0%} |")
    print(pd.concat(run.tables["tasks"] for run in runs)["status"].value_counts().to_dict())


if __name__ == "__main__":
    main()
