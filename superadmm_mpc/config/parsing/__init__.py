"""From text, matrix files and python-control systems to numbers."""
