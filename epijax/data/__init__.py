"""Files, addresses and named sources to the clean table. The stages are listed in `pipeline`."""

from epijax.data.formats.write import write_csv
from epijax.data.pipeline import Dataset, load
from epijax.data.reading import Reading
from epijax.data.sources.inputs import Source
from epijax.data.sources.named import available

__all__ = ["Dataset", "Reading", "Source", "available", "load", "write_csv"]
