/* Arithmetic on rows whose length is a multiple of BLOCK, in the machine's vector registers. */

#pragma once

#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef __AVX__
#define LANES 4
#else
#define LANES 2
#endif
#define BLOCK 4
#define CACHE_LINE 64

typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef long long Bits __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#define AT(row, i) (*(Lanes *)((row) + (i)))

static inline int padded(int length) { return (length + BLOCK - 1) / BLOCK * BLOCK; }
/* These two pass on a NaN only if it is their second argument. */
static inline double greater(double a, double b) { return a > b ? a : b; }
static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline void clear(double *row, int length) { memset(row, 0, sizeof(double) * length); }

static inline void copy(double *to, const double *from, int length) {
  memcpy(to, from, sizeof(double) * length);
}

static inline Lanes magnitudes(Lanes a) { return (Lanes)((Bits)a & 0x7fffffffffffffffLL); }

static inline double total(Lanes a) {
  double sum = a[0];
  for (int lane = 1; lane < LANES; lane++) sum += a[lane];
  return sum;
}

/* The sum of the magnitudes of a row's entries. */
static inline double norm(const double *row, int length) {
  Lanes even = {0}, odd = {0};
  int i = 0;
  for (; i + 2 * LANES <= length; i += 2 * LANES)
    even += magnitudes(AT(row, i)), odd += magnitudes(AT(row, i + LANES));
  if (i < length) even += magnitudes(AT(row, i));
  return total(even + odd);
}

/* The norm of p a + q b. */
static inline double norm_of(double p, const double *a, double q, const double *b, int length) {
  Lanes sum = {0};
  for (int i = 0; i < length; i += LANES) sum += magnitudes(p * AT(a, i) + q * AT(b, i));
  return total(sum);
}

/* Some coefficients whose Euclidean length is at most 1, so that their columns span an ellipsoid.
   They lie before the column `end`, where `mask` is 1 for them and 0 for the others. It is always
   sound to forget this, and to let each of them range over [-1, 1] by itself. */
typedef struct {
  int size, end;
  double *mask;
} Ball;

/* How far the generators p a + q b reach, counting only the columns before the ball's end. */
static inline double ball_span(const Ball *ball, double p, const double *a, double q,
                               const double *b) {
  if (!ball->end) return 0;
  Lanes others = {0}, square = {0};
  for (int i = 0; i < ball->end; i += LANES) {
    const Lanes entries = p * AT(a, i) + q * AT(b, i), round = entries * AT(ball->mask, i);
    others += magnitudes(entries - round), square += round * round;
  }
  return total(others) + sqrt(total(square));
}

/* How far a row of generators reaches. */
static inline double row_span(const Ball *ball, const double *row, int length) {
  return norm(row + ball->end, length - ball->end) + ball_span(ball, 1, row, 0, row);
}

/* How far the generators p a + q b reach. */
static inline double sum_span(const Ball *ball, double p, const double *a, double q,
                              const double *b, int length) {
  const int end = ball->end;
  return norm_of(p, a + end, q, b + end, length - end) + ball_span(ball, p, a, q, b);
}

static inline double dot(const double *a, const double *b, int length) {
  Lanes even = {0}, odd = {0};
  int i = 0;
  for (; i + 2 * LANES <= length; i += 2 * LANES)
    even += AT(a, i) * AT(b, i), odd += AT(a, i + LANES) * AT(b, i + LANES);
  if (i < length) even += AT(a, i) * AT(b, i);
  return total(even + odd);
}

/* The sum of |row[i]| weights[i]. */
static inline double weighted_norm(const double *row, const double *weights, int length) {
  Lanes sum = {0};
  for (int i = 0; i < length; i += LANES) sum += magnitudes(AT(row, i)) * AT(weights, i);
  return total(sum);
}

/* A weighted sum of rows, collected term by term and then computed in one pass. */
typedef struct {
  int count;
  double *weights;
  const double **rows;
} Terms;

static inline void add_term(Terms *terms, double weight, const double *row) {
  if (weight == 0) return;
  terms->weights[terms->count] = weight;
  terms->rows[terms->count++] = row;
}

/* For a constant `count` of up to 4, the compiler keeps every weight and row in a register. */
static inline void write_short_sum(double *sum, const Terms *terms, int count, int length) {
  double weights[4];
  const double *rows[4];
  for (int t = 0; t < count; t++) weights[t] = terms->weights[t], rows[t] = terms->rows[t];
#pragma GCC unroll 2
  for (int i = 0; i < length; i += LANES) {
    Lanes part = weights[0] * AT(rows[0], i);
#pragma GCC unroll 4
    for (int t = 1; t < count; t++) part += weights[t] * AT(rows[t], i);
    AT(sum, i) = part;
  }
}

static inline void write_long_sum(double *sum, const Terms *terms, int count, int length) {
  const double *weights = terms->weights, **rows = terms->rows;
  int i = 0;
  for (; i + 4 * LANES <= length; i += 4 * LANES) {
    Lanes a = {0}, b = {0}, c = {0}, d = {0};
    for (int t = 0; t < count; t++) {
      const double *row = rows[t] + i, weight = weights[t];
      a += weight * AT(row, 0), b += weight * AT(row, LANES);
      c += weight * AT(row, 2 * LANES), d += weight * AT(row, 3 * LANES);
    }
    AT(sum, i) = a, AT(sum, i + LANES) = b, AT(sum, i + 2 * LANES) = c, AT(sum, i + 3 * LANES) = d;
  }
  for (; i < length; i += LANES) {
    Lanes a = {0};
    for (int t = 0; t < count; t++) a += weights[t] * AT(rows[t], i);
    AT(sum, i) = a;
  }
}

/* Writes the sum, and empties the terms. `sum` may be one of their rows. */
static void write_sum(double *sum, Terms *terms, int length) {
  switch (terms->count) {
    case 0: clear(sum, length); break;
    case 1: write_short_sum(sum, terms, 1, length); break;
    case 2: write_short_sum(sum, terms, 2, length); break;
    case 3: write_short_sum(sum, terms, 3, length); break;
    case 4: write_short_sum(sum, terms, 4, length); break;
    default: write_long_sum(sum, terms, terms->count, length);
  }
  terms->count = 0;
}

/* Replaces a symmetric matrix's lower triangle by its Cholesky factor. False if it has none. */
static int factorise(double *matrix, int size, int stride) {
  for (int i = 0; i < size; i++) {
    double *row = matrix + i * stride;
    for (int j = 0; j <= i; j++) {
      const double *above = matrix + j * stride;
      double rest = row[j];
      for (int k = 0; k < j; k++) rest -= row[k] * above[k];
      if (j == i && !(rest > 0 && rest < INFINITY)) return 0;
      row[j] = j == i ? sqrt(rest) : rest / above[j];
    }
  }
  return 1;
}

/* Memory that is handed out piece by piece, and freed at once. */
typedef struct {
  int count, failed;
  void *pieces[128];
} Arena;

/* Returns zeros that start on a cache line, so that no block of a row straddles two. */
static void *take(Arena *arena, size_t doubles) {
  char *piece = calloc(doubles * sizeof(double) + 2 * CACHE_LINE, 1);
  arena->pieces[arena->count++] = piece;
  arena->failed |= piece == NULL;
  return piece ? piece + -(size_t)piece % CACHE_LINE : NULL;
}

static void release(Arena *arena) {
  while (arena->count) free(arena->pieces[--arena->count]);
}
