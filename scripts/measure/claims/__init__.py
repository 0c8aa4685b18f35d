"""The paper's claims. Each is a function that runs or reads something, and judges by what it finds."""
