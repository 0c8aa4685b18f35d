"""Does deduplication change a model's scores? `run` asks the model, and `analysis` judges the scores."""
