/* Affine arithmetic: a linear function and a remainder that hold an expression over a whole set.

   The set is the convex hull of one or two zonotopes that share their coefficients, plus a box. A
   `line` is a gradient with what it does on that set: first the gradient itself, then its product
   with half of the step between the two centres, and then its product with the generators of each
   zonotope. The first two parts make up the line's head.

   A correlated evaluation keeps two more things, so that they can cancel. A remainder that several
   expressions use becomes a variable of the box, called a symbol, whose entry follows the step's.
   And the products of each parameter with the other variables are kept until the outputs. */

#pragma once

#include "functions.h"

/* The value is centre + factor (gradient . deviation of the variables) +- error, and it lies
   between low and high. `range` bounds the linear part, or is negative until that is needed.
   `spread` bounds it as if nothing had cancelled, which is what its round-off depends on. The
   result of an operation on two arguments adds a second line, so that no sum is written twice.

   If `cross` is not null, the value has a further term, which `crossing` bounds: the sum over j of
   parameter j's deviation times (row j of `cross` . deviation of the variables). */
typedef struct {
  double centre, error, low, high, factor, range, spread;
  const double *line, *second_line;
  double second_factor, crossing;
  double *cross;
} Form;

typedef struct {
  int variables, head, columns;
  int ends; /* The number of zonotopes. With none, only values and gradients at the centre count. */
  int stride, used, first_parameter, correlated;
  int crossed;    /* How many rows each `cross` has in this evaluation. Each is a head. */
  double *crosses, *free_cross;
  Ball ball;
  double *box;    /* The box's half-widths, then 1 for the step, and then the symbols' bounds. */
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

static double *summed_line(Domain *domain) {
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
  for (int i = domain->ball.end; i < domain->columns; i += LANES)
    on_first += magnitudes(AT(first, i)), on_last += magnitudes(AT(last, i));
  return weighted_norm(line, domain->box, domain->head) +
         greater(total(on_first) + ball_span(&domain->ball, 1, first, 0, first),
                 total(on_last) + ball_span(&domain->ball, 1, last, 0, last));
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
  const Ball *ball = &domain->ball;
  for (int i = ball->end; i < domain->columns; i += LANES) {
    Lanes s = p * AT(first_a, i), t = q * AT(first_b, i);
    first_sum += magnitudes(s + t), first_gap += magnitudes(s - t);
    s = p * AT(last_a, i), t = q * AT(last_b, i);
    last_sum += magnitudes(s + t), last_gap += magnitudes(s - t);
  }
  *together = greater(total(first_sum) + ball_span(ball, p, first_a, q, first_b),
                      total(last_sum) + ball_span(ball, p, last_a, q, last_b));
  *apart = greater(total(first_gap) + ball_span(ball, p, first_a, -q, first_b),
                   total(last_gap) + ball_span(ball, p, last_a, -q, last_b));
}

/* Finds the form's range, and narrows its interval with that. */
static inline void measure(const Domain *domain, Form *form) {
  if (form->range < 0)
    form->range = fabs(form->factor) * range_of(domain, form->line) + round_off(form->spread);
  const double radius = form->range + form->error + form->crossing;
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

static inline double *cross_of(Domain *domain, Form *form) {
  if (!form->cross) {
    form->cross = domain->free_cross, domain->free_cross += domain->crossed * domain->head;
    clear(form->cross, domain->crossed * domain->head);
  }
  return form->cross;
}

/* Adds a multiple of a term's products with the parameters to those of a new form. */
static inline void add_cross(Domain *domain, Form *sum, double weight, const Form *term) {
  if (!term->cross) return;
  double *cross = cross_of(domain, sum);
  for (int k = 0; k < domain->crossed * domain->head; k += LANES)
    AT(cross, k) += weight * AT(term->cross, k);
  sum->crossing += fabs(weight) * term->crossing;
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
    add_cross(domain, &sum, weight, term);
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
static inline Form linear_part(Domain *domain, double p, const Form *a, double q, const Form *b) {
  Form sum = {.error = fabs(p) * a->error + fabs(q) * b->error, .range = -1,
              .spread = fabs(p) * a->spread + fabs(q) * b->spread,
              .factor = p * a->factor, .line = a->line,
              .second_factor = q * b->factor, .second_line = b->line};
  add_cross(domain, &sum, p, a), add_cross(domain, &sum, q, b);
  return sum;
}

/* Takes the terms in the parameters out of a form's linear part, and returns their range. */
static double take_parameters(Domain *domain, Form *form) {
  double range = 0;
  for (int v = domain->first_parameter; v < domain->first_parameter + domain->crossed; v++) {
    add_term(&domain->terms, -form->factor * form->line[v], line_of(domain, v));
    range += fabs(form->factor * form->line[v]) * domain->forms[1 + v].range;
  }
  if (!domain->terms.count) return 0;
  add_term(&domain->terms, form->factor, form->line);
  form->factor = 1, form->line = summed_line(domain), form->spread *= 2;
  form->range = range_of(domain, form->line) + round_off(form->spread);
  return range;
}

/* Let the linear parts be a0 + s and b0 + t, where a0 and b0 are the terms in the parameters. Their
   product is a0 (b0 + t) + b0 s + s t. This keeps the first two terms, and leaves s and t. */
static void keep_crosses(Domain *domain, Form *result, const Form *a, const Form *b, Form *s,
                         Form *t) {
  const double in_a = take_parameters(domain, s), in_b = take_parameters(domain, t);
  if (in_a + in_b == 0) return;
  double *cross = cross_of(domain, result);
  for (int j = 0, v = domain->first_parameter; j < domain->crossed; j++, v++) {
    const double by_a = a->factor * a->line[v] * b->factor;
    const double by_b = b->factor * b->line[v] * s->factor;
    for (int k = 0; k < domain->head; k += LANES)
      AT(cross, j * domain->head + k) += by_a * AT(b->line, k) + by_b * AT(s->line, k);
  }
  result->crossing += in_a * b->range + in_b * s->range;
  result->spread += in_a * b->spread + in_b * s->spread;
  result->error += round_off(result->spread);
}

/* With s and t the two linear parts over their ranges, 4 s t = (s + t)^2 - (s - t)^2. Bounding
   the two squares apart sees how far s and t move together. */
static Form product(Domain *domain, const Form *a, const Form *b) {
  Form result = linear_part(domain, b->centre, a, a->centre, b);
  result.centre = a->centre * b->centre;
  if (!domain->ends) return result;
  const int used = domain->used;
  Form s = *a, t = *b;
  if (domain->crossed) keep_crosses(domain, &result, a, b, &s, &t);
  const double p = s.factor / s.range, q = t.factor / t.range, both = s.range * t.range;
  const double slack = round_off(s.spread) / s.range + round_off(t.spread) / t.range;
  double together, apart;
  joint_ranges(domain, p, s.line, q, t.line, &together, &apart);
  domain->used = used;
  together = lesser(together + slack, 2), apart = lesser(apart + slack, 2);
  result.centre += both * (together * together - apart * apart) / 8;
  result.error += both * (together * together + apart * apart) / 8;
  const double rest_a = a->error + a->crossing, rest_b = b->error + b->crossing;
  result.error += a->range * rest_b + b->range * rest_a + rest_a * rest_b;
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
static Form angle(Domain *domain, const Form *y, const Form *x) {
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
  Form result = linear_part(domain, p, y, q, x);
  result.centre = atan2(at_y, at_x) + shift_y + shift_x;
  if (domain->ends) result.error += bend;
  result.error += round_off(4 + fabs(shift_y) + fabs(shift_x) + result.spread + result.error);
  result.low = -half_turn, result.high = half_turn;
  return result;
}

/* The error is NaN where the function is undefined. */
static Form function(Domain *domain, int code, double exponent, const Form *a) {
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
  Form result = {(band.below + band.above) / 2 + shift, error + round_off(size), band.low, band.high,
                 band.slope * a->factor, scale * a->range + round_off(spread), spread,
                 .line = a->line};
  add_cross(domain, &result, band.slope, a);
  return result;
}

/* Makes a form's remainder a symbol, so that every use of the form has the same remainder. */
static void share(Domain *domain, int symbol, Form *form) {
  if (symbol < 0) return;
  add_term(&domain->terms, form->factor, form->line);
  add_term(&domain->terms, form->second_factor, form->second_line);
  double *line = summed_line(domain);
  line[domain->variables + 1 + symbol] = 1;
  domain->box[domain->variables + 1 + symbol] = form->error;
  form->spread += form->error, form->error = round_off(form->spread);
  form->line = line, form->factor = 1, form->second_factor = 0, form->range = -1;
}

/* Bounds each output's product with parameter j, in which like terms have now cancelled. The widest
   becomes a symbol. Each other one is a multiple of that, where this helps, plus a remainder. */
static void bound_cross(Domain *domain, const Tape *tape, int j) {
  const int first = domain->used, slot = domain->variables + 1 + tape->shared + j;
  const double half = domain->forms[1 + domain->first_parameter + j].range;
  double widest = 0;
  int leader = 0;
  for (int i = 0; i < tape->outputs; i++) {
    Form *output = &domain->outputs[i];
    const double *head = output->cross ? output->cross + j * domain->head : NULL;
    for (int v = 0; head && v < domain->variables; v++)
      add_term(&domain->terms, head[v], line_of(domain, v));
    double *line = summed_line(domain);
    if (head) copy(line, head, domain->head);
    output->crossing = head ? range_of(domain, line) : 0;
    const double width = output->crossing / domain->forms[1 + i].range;
    if (width > widest) widest = width, leader = i;
  }
  const double *lead = line_of(domain, first + leader), *columns = end_of(domain, lead, 0);
  const double lead_range = domain->outputs[leader].crossing;
  const double square = dot(columns, columns, domain->columns) + 1e-200;
  domain->box[slot] = half * lead_range;
  for (int i = 0; i < tape->outputs; i++) {
    Form *output = &domain->outputs[i];
    const double *line = line_of(domain, first + i), alone = output->crossing;
    double multiple = i == leader, unshared = i == leader ? 0 : alone;
    if (unshared > 0) {
      const double fit = dot(end_of(domain, line, 0), columns, domain->columns) / square;
      add_term(&domain->terms, 1, line), add_term(&domain->terms, -fit, lead);
      const double left = range_of(domain, summed_line(domain));
      domain->used--;
      if (left < 0.7 * alone && fabs(fit) * lead_range < 1.2 * alone)
        multiple = fit, unshared = left;
    }
    ((double *)output->line)[slot] = multiple;
    output->spread += fabs(multiple) * domain->box[slot];
    output->error += half * unshared + round_off(output->spread);
    output->crossing = 0;
  }
  domain->used = first;
}

/* Fills in the domain's outputs. False if an operation is undefined somewhere on the set. */
static int evaluate(Domain *domain, const Tape *tape, Report *report) {
  int sums = 0;
  const int correlated = domain->correlated && domain->ends;
  domain->used = domain->variables, domain->free_cross = domain->crosses;
  domain->crossed = correlated ? tape->crossed : 0;
  if (correlated) clear(domain->box + domain->variables + 1, tape->shared + tape->crossed);
  for (int i = 0; i < tape->operations; i++) {
    const int code = tape->codes[i], one = tape->arguments[2 * i], two = tape->arguments[2 * i + 1];
    for (; sums <= one || sums <= two; sums++) {
      domain->arguments[sums] = weighted_sum(domain, tape, sums, 0);
      if (correlated) share(domain, tape->symbol[tape->operations + sums], &domain->arguments[sums]);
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
    if (correlated) share(domain, tape->symbol[i], result);
  }
  for (int i = 0; i < tape->outputs; i++)
    domain->outputs[i] = weighted_sum(domain, tape, tape->sums - tape->outputs + i, 1);
  for (int j = 0; j < domain->crossed; j++) bound_cross(domain, tape, j);
  return 1;
}
