/* Arithmetic on rows whose length is a multiple of BLOCK, in the machine's vector registers. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef __AVX__
#define LANES 4
#else
#define LANES 2
#endif
#define BLOCK 4

typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef long long Bits __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#define AT(row, i) (*(Lanes *)((row) + (i)))

static inline int padded(int length) { return (length + BLOCK - 1) / BLOCK * BLOCK; }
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
  Lanes sum = {0};
  for (int i = 0; i < length; i += LANES) sum += magnitudes(AT(row, i));
  return total(sum);
}

/* The norm of p a + q b. */
static inline double norm_of(double p, const double *a, double q, const double *b, int length) {
  Lanes sum = {0};
  for (int i = 0; i < length; i += LANES) sum += magnitudes(p * AT(a, i) + q * AT(b, i));
  return total(sum);
}

static inline double dot(const double *a, const double *b, int length) {
  Lanes sum = {0};
  for (int i = 0; i < length; i += LANES) sum += AT(a, i) * AT(b, i);
  return total(sum);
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
  terms->weights[terms->count] = weight;
  terms->rows[terms->count] = row;
  terms->count += weight != 0;
}

/* Writes the sum, and empties the terms. `sum` may be one of their rows. */
static void write_sum(double *sum, Terms *terms, int length) {
  const int count = terms->count;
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
  terms->count = 0;
}

/* Replaces the lower triangle of a symmetric matrix by its Cholesky factor. False if it has none. */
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
  void *pieces[64];
} Arena;

static void *take(Arena *arena, size_t doubles) {
  void *piece = calloc(doubles + BLOCK, sizeof(double));
  arena->failed |= piece == NULL;
  return arena->pieces[arena->count++] = piece;
}

static void release(Arena *arena) {
  while (arena->count) free(arena->pieces[--arena->count]);
}
