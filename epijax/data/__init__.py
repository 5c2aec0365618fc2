"""Files, addresses and named sources to the clean table. The stages are listed in `pipeline`."""

from epijax.data.named import available
from epijax.data.pipeline import Dataset, load
from epijax.data.reading import Reading
from epijax.data.sources import Source
from epijax.data.write import write_csv

__all__ = ["Dataset", "Reading", "Source", "available", "load", "write_csv"]
