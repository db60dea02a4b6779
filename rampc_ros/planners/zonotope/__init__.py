"""Planning with a zonotope tube. Everything here only proposes; reachability/ checks.

These words are used throughout:

- A *feature* is a state, a command, a command's change, a constraint or an output.
- A *scale* is a feature's typical size. Distances "in scales" are divided by it.
- A *back-off* is the distance that the optimiser keeps from a limit, to leave room for the tube.
- A *cycle* is a set to which a policy's last feedback law is proved to bring the plant back.
- A state is *symmetric* if no equation depends on it, as with a robot's position.
- *Work* is the verifier's count of operations, converted to seconds alike on every machine.
"""
