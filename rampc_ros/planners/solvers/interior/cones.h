/* The algebra of second-order cones {x : x[0] >= |x[1..n)|}. With n = 1 that is x >= 0.
 *
 * W is the Nesterov-Todd scaling of a slack s and its multiplier z: W z = W^-1 s = lambda.
 * It is stored as a vector w of determinant 1 and the factor `shrink`, with
 * W^-2 = shrink^2 (2 J w w' J - J) and J = diag(1, -1, ..., -1). Each lane holds another cone.
 */

#pragma once

#include "lanes.h"

INLINE Lanes tail_dot(int n, const Lanes *a, const Lanes *b) {
  Lanes sum = {0};
  FOR(i, 1, n) sum += a[i] * b[i];
  return sum;
}

INLINE Lanes dot(int n, const Lanes *a, const Lanes *b) { return a[0] * b[0] + tail_dot(n, a, b); }

INLINE Lanes determinant(int n, const Lanes *x) { return x[0] * x[0] - tail_dot(n, x, x); }

/* Put s at least `depth` inside the cone, near c. Add to z the central path's multiplier at mu. */
INLINE void cone_start(int n, const Lanes *c, Lanes depth, double mu, Lanes *s, Lanes *z) {
  FOR(i, 1, n) s[i] = c[i];
  s[0] = larger(c[0], n == 1 ? depth : root(tail_dot(n, c, c)) + depth);
  Lanes factor = mu / determinant(n, s);
  z[0] += factor * s[0];
  FOR(i, 1, n) z[i] -= factor * s[i];
}

/* Fill w, and return `shrink`. */
INLINE Lanes cone_scaling(int n, const Lanes *s, const Lanes *z, Lanes *w) {
  if (n == 1) return root(z[0] / s[0]);
  Lanes a = 1 / root(determinant(n, s)), b = 1 / root(determinant(n, z));
  Lanes factor = 1 / root(2 + 2 * a * b * dot(n, s, z));
  w[0] = factor * (a * s[0] + b * z[0]);
  FOR(i, 1, n) w[i] = factor * (a * s[i] - b * z[i]);
  return root(a / b);
}

/* out = W^-1 x, where out may be x. */
INLINE void cone_unscale(int n, const Lanes *w, Lanes shrink, const Lanes *x, Lanes *out) {
  if (n == 1) {
    out[0] = shrink * x[0];
    return;
  }
  Lanes tail = tail_dot(n, w, x), along = tail / (1 + w[0]) - x[0];
  out[0] = shrink * (w[0] * x[0] - tail);
  FOR(i, 1, n) out[i] = shrink * (x[i] + along * w[i]);
}

/* Solve lambda o q = mu e - weight a o b for q, where o is the cone's Jordan product. */
INLINE void cone_target(
    int n, const Lanes *lambda, double mu, double weight, const Lanes *a, const Lanes *b,
    Lanes *q) {
  Lanes head = mu - weight * dot(n, a, b), inverse = 1 / lambda[0];
  if (n == 1) {
    q[0] = head * inverse;
    return;
  }
  FOR(i, 1, n) q[i] = -weight * (a[0] * b[i] + b[0] * a[i]);
  q[0] = (lambda[0] * head - tail_dot(n, lambda, q)) / determinant(n, lambda);
  FOR(i, 1, n) q[i] = (q[i] - q[0] * lambda[i]) * inverse;
}

/* Return 1 / alpha for the step alpha at which x + alpha d leaves the cone; <= 0 for never. */
INLINE Lanes cone_exit(int n, const Lanes *x, const Lanes *d) {
  if (n == 1) return -d[0] / x[0];
  Lanes a = determinant(n, x), b = x[0] * d[0] - tail_dot(n, x, d), c = determinant(n, d);
  return (root(larger(b * b - a * c, all(0))) - b) / a;
}
