"""Internal. What a worker shows of itself: metrics, health and the console."""
