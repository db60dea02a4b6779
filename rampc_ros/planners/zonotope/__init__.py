"""Planning with a zonotope tube. Everything here only proposes; reachability/ checks."""
