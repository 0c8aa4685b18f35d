"""From the user's names and a CorpusSpec to a Corpus, through every guard."""
