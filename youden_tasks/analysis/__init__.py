"""A dataset in, result tables out. Internal: users call `youden_tasks.analyze`."""
