"""Plants faults in the product, for the tests in which an audit must fail."""

from dataclasses import replace

from audit.native.binary import run_binary
from audit.pipeline import pieces
from audit.verify import subject


def spoil_binary(patch, spoil, **wrong_counts):
    """`spoil` takes what `merlin-dedup` wrote, and gives what it writes instead."""

    def run(arguments, output):
        stats = run_binary(arguments, output)
        output.seek(0)
        spoiled = spoil(output.read())
        output.seek(0)
        output.truncate(output.write(spoiled))
        return stats | wrong_counts

    patch.setattr(subject, "run_binary", run)


def spoil_pipeline(patch, spoil):
    """The same for each batch's survivors, as bytes or as a table."""
    take = pieces._surviving_rows

    def spoiled(*arguments):
        piece = take(*arguments)
        if isinstance(piece.data, memoryview):
            data = memoryview(spoil(bytes(piece.data)))
            return replace(piece, data=data, size_bytes=len(data))
        return replace(piece, data=spoil(piece.data))

    patch.setattr(pieces, "_surviving_rows", spoiled)
