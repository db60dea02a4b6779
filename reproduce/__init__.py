"""Recompute the tables and figures of Köhler et al. (2020). docs/theory/paper.md explains them."""
