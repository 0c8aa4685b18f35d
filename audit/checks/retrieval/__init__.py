"""Does deduplication hold on a whole BeIR corpus, and on each query's BM25 list?"""
