"""The one definition of the controller file, and its validation."""
