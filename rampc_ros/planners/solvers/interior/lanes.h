/* Short vectors of doubles, as wide as the processor's registers. */

#pragma once

#include <math.h>
#include <string.h>

#ifdef __AVX__
#define LANES 4
#else
#define LANES 2
#endif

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
