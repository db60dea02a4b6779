"""All that the proof of the zonotope tube trusts. docs/theory/zonotope.md gives the argument.

``observer`` turns each sample into a set that holds the state. ``verifier`` bounds all that the
plant can do from that set under one policy. ``running`` runs a verified policy, and decides at each
later sample whether its proof still holds. The planners only propose policies.
"""
