"""The running controller: what happens in each period, around the solve."""
