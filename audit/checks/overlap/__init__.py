"""Is any row of a test set in the corpus?"""
