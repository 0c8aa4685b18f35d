"""Prompts and chat messages."""
