"""The optimal control problem of each tick, and its check."""
