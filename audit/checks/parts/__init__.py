"""The oracle for a corpus that memory cannot hold: equal keys are dealt into one part, and a real `set`
rules on each part. The disk route and the Ray route share all of it. Importing a module here loads numpy."""
