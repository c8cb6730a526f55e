"""The processes and measurements of `bench ros`."""
