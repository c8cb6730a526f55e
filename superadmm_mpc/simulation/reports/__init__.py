"""What is made of a run: summaries, plots and CSV files."""
