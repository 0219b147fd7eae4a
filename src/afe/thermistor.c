#include "afe/driver.h"

#define KELVIN_AT_0_C 273.15
#define KELVIN_AT_25_C 298.15

/* No cell gets this cold or hot, so a reading beyond them is a broken or shorted sensor. */
#define COLDEST_C (-55.0)
#define HOTTEST_C 150.0

/* Between and beyond a table's points, 1 / T is taken as linear in ln R, as a beta curve is. */
static double table_inverse_kelvin(const struct thermistor_config *thermistor, double resistance_ohm)
{
	const struct thermistor_point *cold = thermistor->points;

	while (cold + 2 < thermistor->points + thermistor->n_points && resistance_ohm < cold[1].resistance_ohm)
		cold++;

	double share = log(resistance_ohm / cold->resistance_ohm) / log(cold[1].resistance_ohm / cold->resistance_ohm);

	return (1 - share) / (cold->temperature_c + KELVIN_AT_0_C) + share / (cold[1].temperature_c + KELVIN_AT_0_C);
}

static double inverse_kelvin(const struct thermistor_config *thermistor, double ratio)
{
	double resistance_ohm = thermistor->pullup_ohm * ratio / (1 - ratio);

	if (thermistor->kind == THERMISTOR_BETA)
		return 1 / KELVIN_AT_25_C + log(resistance_ohm / thermistor->r25_ohm) / thermistor->beta_k;
	if (thermistor->kind == THERMISTOR_TABLE)
		return table_inverse_kelvin(thermistor, resistance_ohm);

	double ln_r = log(resistance_ohm);

	return thermistor->a + thermistor->b * ln_r + thermistor->c * ln_r * ln_r * ln_r;
}

double thermistor_temperature_c(const struct thermistor_config *thermistor, double ratio)
{
	if (!(ratio > 0 && ratio < 1))
		return UNKNOWN;

	double temperature_c = 1 / inverse_kelvin(thermistor, ratio) - KELVIN_AT_0_C;

	return temperature_c >= COLDEST_C && temperature_c <= HOTTEST_C ? temperature_c : UNKNOWN;
}

/* By bisection, which serves all three kinds of curve and runs only when limits are programmed. */
double thermistor_ratio(const struct thermistor_config *thermistor, double temperature_c)
{
	double target = 1 / (temperature_c + KELVIN_AT_0_C);
	double hot = 0, cold = 1;

	if (!known(temperature_c))
		return UNKNOWN;

	for (int i = 0; i < 40; i++) {
		double middle = (hot + cold) / 2;

		if (inverse_kelvin(thermistor, middle) < target)
			hot = middle;
		else
			cold = middle;
	}
	return (hot + cold) / 2;
}
