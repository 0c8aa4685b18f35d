"""Reads an output of our own back, for the judge."""

from pathlib import Path

from audit.corpus.formats.csv.delimited import Csv
from audit.corpus.model import Source
from audit.corpus.spec import CorpusSpec


def reopened(output: Source, spare: Path) -> Source:
    """An output of our own that is whole, as the judge can read it. `spare` is free for a scratch file."""
    output = output.format.unpacked(output, spare)
    if isinstance(output.format, Csv) and output.dialect is None:
        return output.format.prepared(
            output, CorpusSpec(delimiter=output.format.usual_delimiter, header=1), ()
        )
    return output
