"""What is asked of a fit: tests, intervals, predictions, simulation, reports, updates, storage."""
