"""From a controller file or a mapping to a validated `Config`."""
