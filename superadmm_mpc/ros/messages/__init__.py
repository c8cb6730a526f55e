"""Between ROS messages and numbers: field paths, readers and writers."""
