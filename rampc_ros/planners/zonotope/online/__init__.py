"""The zonotope tube's work at each tick: propose a plan, and have it verified."""
