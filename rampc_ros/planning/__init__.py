"""What every kind of tube provides: a design, a planner, plans and tubes."""
