"""From a problem or a design file to a design, whatever its kind of tube."""
