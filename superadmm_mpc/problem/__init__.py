"""The stage problem, and the transcription of a controller's features into it."""
