"""Does deduplication hold on a whole BeIR corpus, and on each query's BM25 list?"""

from audit.checks.retrieval.check import retrieval

__all__ = ["retrieval"]
