/* Short vectors of doubles, as wide as the processor's registers. */

#pragma once

#include <math.h>
#include <string.h>

#ifdef __AVX__
#define LANES 4
#else
#define LANES 2
#endif

#define PI 3.14159265358979323846
#define INLINE static inline __attribute__((always_inline))
#define FOR(i, from, to) for (int i = (from); i < (to); i++)
#define UNROLL _Pragma("GCC unroll 32")
/* How many vectors it takes to hold n numbers. */
#define VECTORS(n) (((n) + LANES - 1) / LANES)

typedef double Lanes __attribute__((vector_size(LANES * sizeof(double))));
typedef long long Mask __attribute__((vector_size(sizeof(Lanes))));

INLINE Lanes all(double x) { return x - (Lanes){0}; }

INLINE Lanes larger(Lanes a, Lanes b) {
  Mask first = (Mask)(a > b);
  return (Lanes)(((Mask)a & first) | ((Mask)b & ~first));
}

INLINE Lanes root(Lanes a) {
  UNROLL FOR(lane, 0, LANES) a[lane] = sqrt(a[lane]);
  return a;
}

/* The sine, to about 1e-15 of its argument. Each argument is first brought within PI / 2 of 0. */
static inline Lanes sine(Lanes x) {
  /* Adding this rounds to a whole number, whose parity is then the last bit. */
  const double rounder = 0x1.8p52;
  Lanes turns = x * (1 / PI) + rounder, rest = x - (turns - rounder) * PI, series = all(1);
  UNROLL for (int n = 19; n > 1; n -= 2) series = 1 - rest * rest * (1.0 / (n * (n - 1))) * series;
  return (Lanes)((Mask)(rest * series) ^ ((Mask)turns << 63));
}

/* CasADi's generated formulas call this. */
INLINE double sign(double x) { return (x > 0) - (x < 0); }

INLINE double total(Lanes a) {
  double sum = a[0];
  UNROLL FOR(lane, 1, LANES) sum += a[lane];
  return sum;
}

INLINE double largest(Lanes a) {
  double most = a[0];
  UNROLL FOR(lane, 1, LANES) most = a[lane] > most ? a[lane] : most;
  return most;
}
