"""Can the model still find every text of a shortened conversation?"""
