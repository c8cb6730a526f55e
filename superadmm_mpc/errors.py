"""The error that bad input raises."""


class ConfigError(ValueError):
    """A controller's description cannot be used. The message has one line for each mistake."""
