"""The verifier: compiled code that bounds all that a plant can do under one policy.

It alone carries the proof of the zonotope tube. docs/theory/zonotope.md gives the argument.
"""
