"""What a running controller does about time, stale data and failures. Imports no ROS."""
