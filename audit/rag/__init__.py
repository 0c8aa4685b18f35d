"""`audit.merge_chunks` as a component of each RAG framework. Each module needs only its own framework."""
