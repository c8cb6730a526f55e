"""From a geometric path to a reference for each stage. A point in the plane is a complex number."""
