#include "filter.h"

#include "numbers.h"

/* The grid on which the curve is sampled: this far either way, in steps that resolve both belief and curve. */
#define GRID_SIGMAS 6.0
#define GRID_STEPS_PER_SIGMA 2.0
#define GRID_MAX_STEP 0.002
#define GRID_LOWEST (-0.05)
#define GRID_HIGHEST 1.05
#define GRID_MAX_POINTS 600
#define TINY_VARIANCE 1e-12
/* Beyond this the exponential is too small to matter. */
#define NEGLIGIBLE_COST 20.0
/* A line is fitted to the curve at this many points either way, which span the bulk of the belief. */
#define LINE_POINTS 10
#define LINE_SIGMAS 2.0
/* Bends under this share of the model's own error are not believed. */
#define STRAIGHT_SHARE 0.1

void filter_set(struct filter *filter, enum state state, double mean, double sigma)
{
	for (size_t i = 0; i < X_COUNT; i++)
		filter->p[state][i] = filter->p[i][state] = 0;
	filter->x[state] = mean;
	filter->p[state][state] = square(sigma);
}

void filter_fade(struct filter *filter, enum state state, double kept, double sigma)
{
	/* What fades without noise would end up as denormal numbers, which are slow. */
	if (filter->p[state][state] * square(kept) < square(TINY_VARIANCE))
		kept = 0;
	for (size_t i = 0; i < X_COUNT; i++) {
		filter->p[state][i] *= kept;
		filter->p[i][state] *= kept;
	}
	filter->x[state] *= kept;
	filter->p[state][state] += square(sigma) * (1 - square(kept));
}

double filter_dot(const double *weights, const double *x)
{
	double sum = 0;

	for (size_t i = 0; i < X_COUNT; i++)
		sum += weights[i] * x[i];
	return sum;
}

static void multiply(const struct filter *filter, const double *weights, double *ret)
{
	for (size_t i = 0; i < X_COUNT; i++)
		ret[i] = filter_dot(filter->p[i], weights);
}

double filter_variance(const struct filter *filter, const double *weights)
{
	double product[X_COUNT];

	multiply(filter, weights, product);
	return fmax(filter_dot(weights, product), 0);
}

void filter_count(struct filter *filter, double rate_c, bool measured, double hours)
{
	double *x = filter->x;
	double net_c = measured ? rate_c - x[X_OFFSET] : x[X_UNSEEN];
	double row[X_COUNT] = { [X_SOC] = 1, [X_GAIN] = measured ? net_c * hours : 0 }, product[X_COUNT];

	row[measured ? X_OFFSET : X_UNSEEN] = (measured ? -hours : hours) * x[X_GAIN];
	multiply(filter, row, product);
	for (size_t i = 0; i < X_COUNT; i++)
		filter->p[X_SOC][i] = filter->p[i][X_SOC] = product[i];
	filter->p[X_SOC][X_SOC] = filter_dot(row, product);
	x[X_SOC] += x[X_GAIN] * net_c * hours;
}

double filter_measure(struct filter *filter, enum state state, double value, double variance)
{
	double total = filter->p[state][state] + variance, miss = value - filter->x[state];
	double column[X_COUNT];

	for (size_t i = 0; i < X_COUNT; i++)
		column[i] = filter->p[state][i];
	for (size_t i = 0; i < X_COUNT; i++) {
		filter->x[i] += column[i] * miss / total;
		for (size_t j = 0; j < X_COUNT; j++)
			filter->p[i][j] -= column[i] * column[j] / total;
	}
	return -(square(miss) / total + log(total)) / 2;
}

/* The belief about the place on the curve, and about the voltage that is left once that place is given. */
struct prior {
	double place, variance;
	double left_v, left_v_per_place, left_v2;
};

/* Of the step from the prior's place, and of the voltage that the curve then misses by. */
struct moments {
	double step, miss_v, step2, cross, miss_v2, log_likelihood;
};

struct line {
	double voltage_v, slope_v;
	double rest_v2; /* by how much the curve leaves it */
};

static struct line fit_line(const struct curve *curve, const struct prior *prior)
{
	double sigma = sqrt(prior->variance), total = 0, sum_v = 0, sum_v2 = 0, cross = 0, spread = 0;

	for (int i = -LINE_POINTS; i <= LINE_POINTS; i++) {
		double sigmas = LINE_SIGMAS * i / LINE_POINTS, weight = exp(-square(sigmas) / 2);
		double voltage_v = voltage_at(curve->voltage_v, prior->place + sigmas * sigma);

		total += weight;
		sum_v += weight * voltage_v;
		sum_v2 += weight * square(voltage_v);
		cross += weight * sigmas * voltage_v;
		spread += weight * square(sigmas);
	}
	return (struct line){
		.voltage_v = sum_v / total,
		.slope_v = cross / spread / sigma,
		.rest_v2 = fmax((sum_v2 - square(sum_v) / total - square(cross) / spread) / total, 0),
	};
}

/* What a plain Kalman filter makes of it. */
static struct moments follow_line(struct line line, const struct prior *prior)
{
	double slope_v = line.slope_v + prior->left_v_per_place, miss_v = prior->left_v - line.voltage_v;
	double total_v2 = square(slope_v) * prior->variance + prior->left_v2 + line.rest_v2;
	double step_per_v = prior->variance * slope_v / total_v2, left_share = prior->left_v2 / total_v2;

	return (struct moments){
		.step = step_per_v * miss_v,
		.miss_v = left_share * miss_v,
		.step2 = prior->variance * (1 - step_per_v * slope_v),
		.cross = -step_per_v * prior->left_v2,
		.miss_v2 = prior->left_v2 * (1 - left_share),
		.log_likelihood = -(square(miss_v) / total_v2 + log(total_v2 / (2 * M_PI))) / 2,
	};
}

static struct moments integrate(const struct curve *curve, const struct prior *prior)
{
	double sigma = sqrt(prior->variance), centre = clamp(prior->place, GRID_LOWEST, GRID_HIGHEST);
	double spacing = fmin(sigma / GRID_STEPS_PER_SIGMA, GRID_MAX_STEP);
	int below = (int)(fmin(GRID_SIGMAS * sigma, centre - GRID_LOWEST) / spacing);
	int above = (int)(fmin(GRID_SIGMAS * sigma, GRID_HIGHEST - centre) / spacing);
	int count = CLAMP(below + above + 1, 1, GRID_MAX_POINTS);
	double first = centre - below * spacing - prior->place;
	double misses_v[GRID_MAX_POINTS], costs[GRID_MAX_POINTS], least = INFINITY, total = 0;
	struct moments sum = { 0 };

	for (int i = 0; i < count; i++) {
		double step = first + i * spacing;

		misses_v[i] = prior->left_v - prior->left_v_per_place * step -
			      voltage_at(curve->voltage_v, prior->place + step);
		costs[i] = (square(step) / prior->variance + square(misses_v[i]) / prior->left_v2) / 2;
		least = MIN(least, costs[i]);
	}
	for (int i = 0; i < count; i++) {
		if (costs[i] - least > NEGLIGIBLE_COST)
			continue;

		double step = first + i * spacing, weight = exp(least - costs[i]);

		total += weight;
		sum.step += weight * step;
		sum.miss_v += weight * misses_v[i];
		sum.step2 += weight * square(step);
		sum.cross += weight * step * misses_v[i];
		sum.miss_v2 += weight * square(misses_v[i]);
	}

	double step = sum.step / total, miss_v = sum.miss_v / total;

	return (struct moments){
		.step = step,
		.miss_v = miss_v,
		/* A knee can be sharper than the grid, which must not pass for certainty. */
		.step2 = fmax(sum.step2 / total - square(step), square(spacing / 2)),
		.cross = sum.cross / total - step * miss_v,
		.miss_v2 = sum.miss_v2 / total - square(miss_v),
		.log_likelihood = log(total * spacing / sqrt(prior->variance * prior->left_v2)) - least,
	};
}

/*
 * The integral is exact for one reading. But a bell always reaches some far knee; each reading cuts that tail off, and
 * the next bell grows a new one. On a plateau that would squeeze the belief without any evidence, which a line does
 * not.
 */
static struct moments weigh(const struct curve *curve, const struct prior *prior, double model_sigma_v)
{
	struct line line = fit_line(curve, prior);

	return line.rest_v2 < square(STRAIGHT_SHARE * model_sigma_v) ? follow_line(line, prior)
								     : integrate(curve, prior);
}

/* Given the place on the curve all else is linear, so only that place needs more than a Kalman step. */
double filter_observe(struct filter *filter, const struct curve *curve, const struct observation *observation)
{
	double by_step[X_COUNT], by_miss[X_COUNT];
	struct prior prior = { .place = filter_dot(observation->along, filter->x) };

	multiply(filter, observation->along, by_step);
	multiply(filter, observation->added, by_miss);
	prior.variance = fmax(filter_dot(observation->along, by_step), TINY_VARIANCE);
	prior.left_v = observation->voltage_v - filter_dot(observation->added, filter->x);
	prior.left_v_per_place = filter_dot(observation->added, by_step) / prior.variance;
	for (size_t i = 0; i < X_COUNT; i++)
		by_miss[i] -= by_step[i] * prior.left_v_per_place;
	prior.left_v2 = fmax(filter_dot(observation->added, by_miss), 0) + observation->noise_v2;
	for (size_t i = 0; i < X_COUNT; i++) {
		by_step[i] /= prior.variance;
		by_miss[i] /= prior.left_v2;
	}

	struct moments after = weigh(curve, &prior, observation->added[X_BIAS]);

	for (size_t i = 0; i < X_COUNT; i++) {
		double with_step = by_step[i] * (after.step2 - prior.variance) + by_miss[i] * after.cross;
		double with_miss = by_miss[i] * (after.miss_v2 - prior.left_v2) + by_step[i] * after.cross;

		filter->x[i] += by_step[i] * after.step + by_miss[i] * after.miss_v;
		for (size_t j = 0; j <= i; j++) {
			filter->p[i][j] += with_step * by_step[j] + with_miss * by_miss[j];
			filter->p[j][i] = filter->p[i][j];
		}
	}
	return after.log_likelihood;
}
