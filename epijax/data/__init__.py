"""Files and named sources to the clean table. The stages are listed in `pipeline`."""

from epijax.data.named import available
from epijax.data.pipeline import Dataset, Source, load
from epijax.data.schema import QUANTITIES, Reading
from epijax.data.write import write_csv

__all__ = ["QUANTITIES", "Dataset", "Reading", "Source", "available", "load", "write_csv"]
