"""Arrays in, results out. Internal: users call `youden_tasks.estimate`."""
