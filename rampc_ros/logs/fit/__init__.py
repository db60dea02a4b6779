"""From logs to a problem file: disturbance bounds, parameter bounds and the latency."""
