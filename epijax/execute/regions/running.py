"""The one loop over regions, for batches, forecasts and final sizes: here or on a cluster, and resumable."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace

from epijax._progress import step
from epijax._wording import counted
from epijax.execute.layout.batching import in_parallel
from epijax.execute.regions.chunks import Chunk, Given, rows_for
from epijax.execute.regions.cluster import Cluster, ClusterError, Rows
from epijax.execute.regions.faults import Ended
from epijax.execute.regions.journal import Journal, Row


def results_of_chunks(chunks: Iterable[Chunk], cluster: Cluster | None) -> Rows:
    """Return every region's row for a step of joint work, which no journal keeps."""
    with closing(cluster.run(chunks) if cluster else in_parallel(rows_for, chunks)) as finished:
        return {name: row for rows in finished for name, row in rows.items()}


def run_chunks(
    chunks: Sequence[Chunk[Given, Row]],
    journal: Journal[Row],
    noun: str = "region",
    cluster: Cluster | None = None,
    on_rows: Callable[[], None] = lambda: None,
) -> dict[str, Row | Ended]:
    """Return every region's row, in order. Those that the journal has are not done again."""
    names = [name for chunk in chunks for name in chunk.regions]
    waiting = [
        replace(chunk, regions=regions)
        for chunk in chunks
        if (regions := {name: given for name, given in chunk.regions.items() if name not in journal.rows})
    ]

    def here(chunk: Chunk[Given, Row]) -> dict[str, Row | Ended]:
        journal.add(rows := rows_for(chunk))  # at once, and not when the chunks before it are done
        return rows

    count = sum(len(chunk.regions) for chunk in waiting)
    resumed = f", after {len(names) - count:,} done before" if count < len(names) else ""
    try:
        with (
            step(f"Running {counted(count, noun)}{resumed}", count) as advance,
            closing(cluster.run(waiting) if cluster else in_parallel(here, waiting)) as finished,
        ):
            for rows in finished:
                journal.add(rows)
                advance(len(rows))
                on_rows()
    except ClusterError as error:
        found = (journal.rows[name] for name in names if name in journal.rows)
        done = sum(not (isinstance(row, Ended) and row.is_worth_retrying) for row in found)
        kept = f" The folder keeps {counted(done, f'finished {noun}')}, and the same command resumes."
        raise ClusterError(f"{error}{kept if journal.path and done else ''}") from error.__cause__
    return {name: journal.rows[name] for name in names}
