"""Running work side by side: one pool of workers, and one loop that feeds it."""
