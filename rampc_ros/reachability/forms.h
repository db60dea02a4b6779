/* Affine arithmetic: a linear function and a remainder that hold an expression over a whole set.

   The set is the convex hull of one or two zonotopes that share their coefficients, plus a box. A
   `line` is a gradient with what it does on that set: first the gradient itself, then its product
   with half of the step between the two centres, and then its product with the generators of each
   zonotope. The first two parts make up the line's head. */

#pragma once

#include "functions.h"

/* The value is centre + factor (gradient . deviation of the variables) +- error, and it lies
   between low and high. `range` bounds the linear part, or is negative until that is needed.
   `spread` bounds it as if nothing had cancelled, which is what its round-off depends on. The
   result of an operation on two arguments adds a second line, so that no sum is written twice. */
typedef struct {
  double centre, error, low, high, factor, range, spread;
  const double *line, *second_line;
  double second_factor;
} Form;

typedef struct {
  int variables, head, columns;
  int ends; /* The number of zonotopes. With none, only values and gradients at the centre count. */
  int stride, used;
  double *box;    /* The box's half-widths, followed by 1 for the step between the centres. */
  double *lines;  /* Those of the variables come first. */
  Form *forms;    /* The constant 1, the variables, and then each operation's result. */
  Form *arguments, *outputs;
  Terms terms;
} Domain;

static inline double *line_of(const Domain *domain, int variable) {
  return domain->lines + (size_t)variable * domain->stride;
}

static inline const double *end_of(const Domain *domain, const double *line, int end) {
  return line + domain->head + end * domain->columns;
}

static const double *summed_line(Domain *domain) {
  double *line = line_of(domain, domain->used++);
  write_sum(line, &domain->terms, domain->head + domain->ends * domain->columns);
  return line;
}

/* The line's product with the last zonotope's generators, which may be the first's too. */
static inline const double *last_end(const Domain *domain, const double *line) {
  return end_of(domain, line, domain->ends - 1);
}

/* Bounds a line over the set, round-off aside. */
static double range_of(const Domain *domain, const double *line) {
  const double *first = end_of(domain, line, 0), *last = last_end(domain, line);
  Lanes on_first = {0}, on_last = {0};
  for (int i = 0; i < domain->columns; i += LANES)
    on_first += magnitudes(AT(first, i)), on_last += magnitudes(AT(last, i));
  return weighted_norm(line, domain->box, domain->head) + greater(total(on_first), total(on_last));
}

/* Bounds p a + q b and p a - q b over the set, for two lines a and b, round-off aside. */
static void joint_ranges(const Domain *domain, double p, const double *a, double q, const double *b,
                         double *together, double *apart) {
  const double *first_a = end_of(domain, a, 0), *last_a = last_end(domain, a);
  const double *first_b = end_of(domain, b, 0), *last_b = last_end(domain, b);
  Lanes first_sum = {0}, first_gap = {0};
  for (int i = 0; i < domain->head; i += LANES) {
    const Lanes s = p * AT(a, i), t = q * AT(b, i), box = AT(domain->box, i);
    first_sum += magnitudes(s + t) * box, first_gap += magnitudes(s - t) * box;
  }
  Lanes last_sum = first_sum, last_gap = first_gap;
  for (int i = 0; i < domain->columns; i += LANES) {
    Lanes s = p * AT(first_a, i), t = q * AT(first_b, i);
    first_sum += magnitudes(s + t), first_gap += magnitudes(s - t);
    s = p * AT(last_a, i), t = q * AT(last_b, i);
    last_sum += magnitudes(s + t), last_gap += magnitudes(s - t);
  }
  *together = greater(total(first_sum), total(last_sum));
  *apart = greater(total(first_gap), total(last_gap));
}

/* Finds the form's range, and narrows its interval with that. */
static inline void measure(const Domain *domain, Form *form) {
  if (form->range < 0)
    form->range = fabs(form->factor) * range_of(domain, form->line) + round_off(form->spread);
  const double radius = form->range + form->error;
  const double reach = radius + round_off(fabs(form->centre) + radius);
  form->low = greater(form->low, form->centre - reach);
  form->high = lesser(form->high, form->centre + reach);
}

/* Gives a variable its centre and its box. `span` is how far the zonotopes let it move from that
   centre. False if it is not finite. */
static inline int set_variable(Domain *domain, int variable, double centre, double span,
                               double box) {
  const double range = span + box + round_off(span + box);
  Form *form = &domain->forms[1 + variable];
  domain->box[variable] = box;
  *form = (Form){centre, 0, -INFINITY, INFINITY, 1, range, range,
                 .line = line_of(domain, variable)};
  measure(domain, form);
  return isfinite(centre + range);
}

/* With `whole`, the result has a line of its own and the factor 1. */
static inline Form weighted_sum(Domain *domain, const Tape *tape, int index, int whole) {
  Form sum = {0};
  double size = 0, low_size = 0, high_size = 0;
  for (int t = tape->starts[index]; t < tape->starts[index + 1]; t++) {
    const Form *term = &domain->forms[tape->terms[t]];
    const double weight = tape->weights[t], scale = fabs(weight);
    const double low = weight * (weight > 0 ? term->low : term->high);
    const double high = weight * (weight > 0 ? term->high : term->low);
    sum.centre += weight * term->centre, size += scale * fabs(term->centre);
    sum.error += scale * term->error, sum.spread += scale * term->spread;
    sum.low += low, low_size += fabs(low);
    sum.high += high, high_size += fabs(high);
    if (term->factor != 0) sum.range = term->range < 0 ? -1 : scale * term->range;
    if (term->second_factor != 0) sum.range = -1;
    add_term(&domain->terms, weight * term->factor, term->line);
    add_term(&domain->terms, weight * term->second_factor, term->second_line);
  }
  sum.error += round_off(size + sum.spread + sum.error);
  sum.low -= 0x1p-36 * low_size, sum.high += 0x1p-36 * high_size;
  if (domain->terms.count == 1 && !whole) {
    sum.factor = domain->terms.weights[0], sum.line = domain->terms.rows[0];
    domain->terms.count = 0;
  } else {
    sum.factor = 1, sum.range = -1, sum.line = summed_line(domain);
  }
  return sum;
}

/* The form p a + q b, less the centre, the interval and any error of its own. */
static inline Form linear_part(double p, const Form *a, double q, const Form *b) {
  return (Form){.error = fabs(p) * a->error + fabs(q) * b->error, .range = -1,
                .spread = fabs(p) * a->spread + fabs(q) * b->spread,
                .factor = p * a->factor, .line = a->line,
                .second_factor = q * b->factor, .second_line = b->line};
}

/* With s and t the two linear parts over their ranges, 4 s t = (s + t)^2 - (s - t)^2. Bounding
   the two squares apart sees how far s and t move together. */
static Form product(const Domain *domain, const Form *a, const Form *b) {
  Form result = linear_part(b->centre, a, a->centre, b);
  result.centre = a->centre * b->centre;
  if (!domain->ends) return result;
  const double p = a->factor / a->range, q = b->factor / b->range, both = a->range * b->range;
  const double slack = round_off(a->spread) / a->range + round_off(b->spread) / b->range;
  double together, apart;
  joint_ranges(domain, p, a->line, q, b->line, &together, &apart);
  together = lesser(together + slack, 2), apart = lesser(apart + slack, 2);
  result.centre += both * (together * together - apart * apart) / 8;
  result.error += both * (together * together + apart * apart) / 8;
  result.error += a->range * b->error + b->range * a->error + a->error * b->error;
  result.error += round_off((fabs(a->centre) + a->spread + a->error) *
                            (fabs(b->centre) + b->spread + b->error));
  result.low = result.high = a->low * b->low;
  include(&result.low, &result.high, a->low * b->high);
  include(&result.low, &result.high, a->high * b->low);
  include(&result.low, &result.high, a->high * b->high);
  result.low -= 0x1p-36 * fabs(result.low), result.high += 0x1p-36 * fabs(result.high);
  return result;
}

/* Away from its cut, atan2 has second derivatives of at most 1 / distance^2 from the origin. */
static Form angle(const Domain *domain, const Form *y, const Form *x) {
  const double middle_y = (y->low + y->high) / 2, middle_x = (x->low + x->high) / 2;
  const double at_y = domain->ends ? middle_y : y->centre;
  const double at_x = domain->ends ? middle_x : x->centre;
  const double gap_y = greater(0, greater(y->low, -y->high));
  const double gap_x = greater(0, greater(x->low, -x->high));
  const double square = at_y * at_y + at_x * at_x, half_turn = M_PI + 1e-9;
  const double radius_y = greater(y->high - at_y, at_y - y->low);
  const double radius_x = greater(x->high - at_x, at_x - x->low);
  const double bend =
      (radius_y * radius_y + radius_x * radius_x) / (gap_y * gap_y + gap_x * gap_x) / 2;
  if (square == 0 || (domain->ends && ((gap_y == 0 && x->low <= 0) || !(bend < M_PI))))
    return (Form){0, half_turn, -half_turn, half_turn, 0, 0, 0, .line = y->line};
  const double p = at_x / square, q = -at_y / square;
  const double shift_y = p * (y->centre - at_y), shift_x = q * (x->centre - at_x);
  Form result = linear_part(p, y, q, x);
  result.centre = atan2(at_y, at_x) + shift_y + shift_x;
  if (domain->ends) result.error += bend;
  result.error += round_off(4 + fabs(shift_y) + fabs(shift_x) + result.spread + result.error);
  result.low = -half_turn, result.high = half_turn;
  return result;
}

/* The error is NaN where the function is undefined. */
static Form function(const Domain *domain, int code, double exponent, const Form *a) {
  Band band = {.middle = a->centre};
  if (!domain->ends) {
    band.below = band.above = value_at(code, exponent, a->centre);
    band.slope = slope_at(code, exponent, a->centre, band.below);
  } else if (!find_band(&band, code, exponent, a->low, a->high)) {
    return (Form){.error = NAN};
  }
  const double scale = fabs(band.slope), shift = band.slope * (a->centre - band.middle);
  const double error = scale * a->error + (band.above - band.below) / 2, spread = scale * a->spread;
  const double size = fabs(shift) + fabs(band.below) + fabs(band.above) + spread + error;
  return (Form){(band.below + band.above) / 2 + shift, error + round_off(size), band.low, band.high,
                band.slope * a->factor, scale * a->range + round_off(spread), spread,
                .line = a->line};
}

/* Fills in the domain's outputs. False if an operation is undefined somewhere on the set. */
static int evaluate(Domain *domain, const Tape *tape, Report *report) {
  int sums = 0;
  domain->used = domain->variables;
  for (int i = 0; i < tape->operations; i++) {
    const int code = tape->codes[i], one = tape->arguments[2 * i], two = tape->arguments[2 * i + 1];
    for (; sums <= one || sums <= two; sums++) {
      domain->arguments[sums] = weighted_sum(domain, tape, sums, 0);
      if (domain->ends) measure(domain, &domain->arguments[sums]);
    }
    const Form *a = &domain->arguments[one], *b = &domain->arguments[two];
    Form *result = &domain->forms[1 + domain->variables + i];
    *result = code == PRODUCT ? product(domain, a, b)
              : code == ATAN2 ? angle(domain, a, b)
                              : function(domain, code, tape->exponents[i], a);
    if (!isfinite(result->centre + result->spread + (domain->ends ? result->error : 0))) {
      report->failed_tape = tape, report->failed_operation = i;
      return 0;
    }
  }
  for (int i = 0; i < tape->outputs; i++)
    domain->outputs[i] = weighted_sum(domain, tape, tape->sums - tape->outputs + i, 1);
  return 1;
}
