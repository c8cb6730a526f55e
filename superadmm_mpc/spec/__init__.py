"""From a validated `Config` to a `Spec`, with the checks that need sizes and dynamics."""
