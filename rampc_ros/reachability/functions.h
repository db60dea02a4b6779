/* A straight line, and a band about it, that hold a function of one variable over an interval. */

#pragma once

#include "interface.h"
#include "vectors.h"

/* A result of fewer than 2^15 floating-point operations is off by less than this, if `size` bounds
   the sum of the magnitudes of its terms. The constant covers underflow. */
static inline double round_off(double size) { return 0x1p-36 * size + 1e-100; }

/* How far an interval reaches from its computed middle. */
static inline double half_width(double low, double high) {
  return (high - low) / 2 + round_off(fabs(low) + fabs(high));
}

/* For a in the interval, f(a) - slope (a - middle) lies between below and above, and f(a) itself
   between low and high. */
typedef struct {
  double slope, middle, below, above, low, high;
} Band;

static inline double raised(double a, double exponent) {
  if (exponent == 2) return a * a;
  if (exponent == -1) return 1 / a;
  return exponent == 0.5 ? sqrt(a) : pow(a, exponent);
}

static double value_at(int code, double exponent, double a) {
  switch (code) {
    case POWER: return raised(a, exponent);
    case SIN: return sin(a);
    case COS: return cos(a);
    case TAN: return tan(a);
    case ASIN: return asin(a);
    case ACOS: return acos(a);
    case ATAN: return atan(a);
    case SINH: return sinh(a);
    case COSH: return cosh(a);
    case TANH: return tanh(a);
    case EXP: return exp(a);
    case LOG: return log(a);
    case ABS: return fabs(a);
    case RAMP: return greater(a, 0);
    case SIGNED_SQUARE: return a * fabs(a);
    case SIGN: return (a > 0) - (a < 0);
    case IS_POSITIVE: return a > 0;
    case IS_ZERO: return a == 0;
    default: return a;
  }
}

/* `value` is the function's value at a. */
static double slope_at(int code, double exponent, double a, double value) {
  switch (code) {
    case POWER: return a == 0 ? exponent == 1 : exponent * value / a;
    case SIN: return cos(a);
    case COS: return -sin(a);
    case TAN: return 1 + value * value;
    case ASIN: return 1 / sqrt((1 - a) * (1 + a));
    case ACOS: return -1 / sqrt((1 - a) * (1 + a));
    case ATAN: return 1 / (1 + a * a);
    case SINH: return cosh(a);
    case COSH: return sinh(a);
    case TANH: return 1 / (cosh(a) * cosh(a));
    case EXP: return value;
    case LOG: return 1 / a;
    case ABS: return a > 0 ? 1 : -1;
    case RAMP: return a > 0;
    case SIGNED_SQUARE: return 2 * fabs(a);
    case IDENTITY: return 1;
    default: return 0;
  }
}

/* Tells whether there is a pole inside the interval. Other ways of being undefined show as a value
   that is not finite at one of its ends. */
static int has_pole(int code, double exponent, double low, double high) {
  if (code == TAN) return !(high - low < 3 && cos(low) * cos(high) > 0);
  return code == POWER && exponent < 0 && low <= 0 && high >= 0;
}

static inline void include(double *least, double *most, double value) {
  *least = lesser(*least, value), *most = greater(*most, value);
}

/* On [a, b] the function is convex or concave, so it lies between its chord and any tangent. The
   best tangent is parallel to the band, and bisection looks for it. `gaps` is the sum of the
   distances from the band's line at a and b. False if a number is not finite. */
static int include_tangent(Band *band, int code, double exponent, double a, double b, double gaps) {
  double left = a, right = b, bulge = 0;
  for (int round = 0;; round++) {
    const double t = (left + right) / 2, value = value_at(code, exponent, t);
    const double gap = value - band->slope * (t - band->middle);
    const double tilt = slope_at(code, exponent, t, value) - band->slope;
    if (round == 0) bulge = gap - gaps / 2;
    if (round == 6 || fabs(tilt) * (b - a) <= 0.2 * fabs(bulge) ||
        fabs(tilt) <= 1e-3 * fabs(band->slope)) {
      include(&band->below, &band->above, gap + tilt * (a - t));
      include(&band->below, &band->above, gap + tilt * (b - t));
      return isfinite(gap + tilt);
    }
    *((tilt > 0) == (bulge > 0) ? &left : &right) = t;
  }
}

/* False if the function is undefined or not finite somewhere in [low, high]. */
static int find_band(Band *band, int code, double exponent, double low, double high) {
  const int periodic = code == SIN || code == COS || code == TAN;
  const double middle = (low + high) / 2, width = high - low;
  if (!(width >= 0 && width < 1e100) || has_pole(code, exponent, low, high)) return 0;
  if (periodic && (width > 6 || fabs(middle) > 1e9)) {
    *band = (Band){0, middle, -1, 1, -1, 1};
    return code != TAN;
  }
  if (code >= SIGN) {
    const int jumps = low <= 0 && high >= 0;
    const double least = jumps ? -(code == SIGN) : value_at(code, 0, low);
    const double most = jumps ? 1 : least;
    *band = (Band){0, middle, least, most, least, most};
    return 1;
  }
  const double first = value_at(code, exponent, low), last = value_at(code, exponent, high);
  if (!isfinite(first + last)) return 0;
  /* Any slope is sound. Across 0, the narrowest band about a |a| is flatter than its chord. */
  const double flatter = code == SIGNED_SQUARE ? 0.17 * greater(0, lesser(-low, high)) : 0;
  const double slope = width > 1e-7 * fabs(middle) + 1e-12
                           ? (last - first) / width - flatter
                           : slope_at(code, exponent, middle, value_at(code, exponent, middle));
  double a = low, gap = first - slope * (low - middle);
  *band = (Band){slope, middle, gap, gap, first, first};
  /* Each function turns and changes its curvature only at 0, or at multiples of a quarter turn. */
  double quarter = floor(low / M_PI_2);
  do {
    const double turn = periodic ? ++quarter * M_PI_2 : a < 0 ? 0 : high;
    const double b = greater(a, lesser(turn, high));
    const double value = b == high ? last : value_at(code, exponent, b);
    const double next_gap = value - slope * (b - middle);
    include(&band->low, &band->high, value);
    include(&band->below, &band->above, next_gap);
    if (b > a && !include_tangent(band, code, exponent, a, b, gap + next_gap)) return 0;
    a = b, gap = next_gap;
  } while (a < high);
  const double size = fabs(band->low) + fabs(band->high) + fabs(slope) * width;
  const double error = round_off(size + fabs(band->below) + fabs(band->above));
  band->below -= error, band->above += error;
  band->low -= 0x1p-36 * fabs(band->low), band->high += 0x1p-36 * fabs(band->high);
  return isfinite(error);
}
