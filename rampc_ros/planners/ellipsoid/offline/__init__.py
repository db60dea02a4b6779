"""The search for P and K, and the diagnosis when there are none."""
