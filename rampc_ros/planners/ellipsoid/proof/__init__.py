"""The constants and conditions that an ellipsoid's certificate rests on."""
