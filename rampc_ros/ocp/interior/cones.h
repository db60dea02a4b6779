/* The algebra of second-order cones {x : x[0] >= |x[1..n)|}. With n = 1 that is x >= 0.
 *
 * W is the Nesterov-Todd scaling of a slack s and its multiplier z: W z = W^-1 s = lambda.
 * It is stored as a vector w of determinant 1 and the factor `shrink`, with
 * W^-2 = shrink^2 (2 J w w' J - J) and J = diag(1, -1, ..., -1).
 */

INLINE double larger(double a, double b) { return a > b ? a : b; }

INLINE double dot(int n, const double *a, const double *b) {
  double sum = 0;
  FOR(i, 0, n) sum += a[i] * b[i];
  return sum;
}

INLINE double tail_dot(int n, const double *a, const double *b) { return dot(n - 1, a + 1, b + 1); }

INLINE double determinant(int n, const double *x) { return x[0] * x[0] - tail_dot(n, x, x); }

/* Put s at least `depth` inside the cone, near c, and z on the central path at mu. */
INLINE void cone_start(int n, const double *c, double depth, double mu, double *s, double *z) {
  FOR(i, 1, n) s[i] = c[i];
  s[0] = larger(c[0], sqrt(tail_dot(n, c, c)) + depth);
  double factor = mu / determinant(n, s);
  FOR(i, 0, n) z[i] = (i ? -factor : factor) * s[i];
}

/* Fill w, and return `shrink`. */
INLINE double cone_scaling(int n, const double *s, const double *z, double *w) {
  if (n == 1) return w[0] = 1, sqrt(z[0] / s[0]);
  double a = 1 / sqrt(determinant(n, s)), b = 1 / sqrt(determinant(n, z));
  double factor = 1 / sqrt(2 + 2 * a * b * dot(n, s, z));
  w[0] = factor * (a * s[0] + b * z[0]);
  FOR(i, 1, n) w[i] = factor * (a * s[i] - b * z[i]);
  return sqrt(a / b);
}

/* out = W^-1 x, where out may be x. */
INLINE void cone_unscale(int n, const double *w, double shrink, const double *x, double *out) {
  if (n == 1) {
    out[0] = shrink * x[0];
    return;
  }
  double tail = tail_dot(n, w, x), along = tail / (1 + w[0]) - x[0];
  out[0] = shrink * (w[0] * x[0] - tail);
  FOR(i, 1, n) out[i] = shrink * (x[i] + along * w[i]);
}

/* Solve lambda o q = mu e - weight a o b for q, where o is the cone's Jordan product. */
INLINE void cone_target(
    int n, const double *lambda, double mu, double weight, const double *a, const double *b,
    double *q) {
  double head = mu - weight * dot(n, a, b), inverse = 1 / lambda[0];
  if (n == 1) {
    q[0] = head * inverse;
    return;
  }
  FOR(i, 1, n) q[i] = -weight * (a[0] * b[i] + b[0] * a[i]);
  q[0] = (lambda[0] * head - tail_dot(n, lambda, q)) / determinant(n, lambda);
  FOR(i, 1, n) q[i] = (q[i] - q[0] * lambda[i]) * inverse;
}

/* Return 1 / alpha for the step alpha at which x + alpha d leaves the cone; <= 0 for never. */
INLINE double cone_exit(int n, const double *x, const double *d) {
  if (n == 1) return -d[0] / x[0];
  double a = determinant(n, x), b = x[0] * d[0] - tail_dot(n, x, d), c = determinant(n, d);
  return (sqrt(larger(b * b - a * c, 0)) - b) / a;
}
