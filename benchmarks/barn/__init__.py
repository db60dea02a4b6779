"""Drive a Jackal through clutter: the BARN worlds, a random joystick, and narrow gaps."""
