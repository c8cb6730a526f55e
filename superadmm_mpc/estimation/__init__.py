"""From measurements to the state that is planned from: the filter, delay and age."""
