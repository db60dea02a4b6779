"""``rampc run``: start the nodes as processes, and record what they say."""
