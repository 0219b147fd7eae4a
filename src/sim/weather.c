/* The time of day, and the air and the sunshine that follow it. */
#include "sim/pack.h"
#include "sim/random.h"

#define NOON_H 12.0
#define WARMEST_H 16.0 /* and the coldest twelve hours later, shortly before dawn */
#define USUAL_DAYLIGHT_H 12.0
#define CLOUD_US (120 * US_PER_S)
#define UNDER_CLOUD_SHARE 0.2

void sim_weather_init(struct sim *sim)
{
	double air_c = sim->config->simulation.temperature_c;

	sim->weather = (struct sim_weather){ .night_c = air_c, .day_c = air_c, .daylight_h = USUAL_DAYLIGHT_H };
	sim_weather_set_clock(sim, NOON_H);
	sim_weather_follow(sim);
}

void sim_weather_set_clock(struct sim *sim, double hour)
{
	sim->weather.set_us = sim->now_us;
	sim->weather.set_h = hour;
}

double sim_weather_hour(const struct sim *sim)
{
	const struct sim_weather *weather = &sim->weather;

	return fmod(weather->set_h + sim_seconds(sim->now_us - weather->set_us) / SECONDS_PER_HOUR, HOURS_PER_DAY);
}

/* Each spell is drawn from its own number, so the sky does not depend on how the time was stepped. */
static bool is_cloudy(const struct sim *sim)
{
	uint64_t spell = (uint64_t)sim->config->simulation.seed << 32 | (sim->now_us - sim->weather.set_us) / CLOUD_US;

	return (sim_random_signed(&spell) + 1) / 2 < sim->weather.cloud_share;
}

static double sunshine(const struct sim *sim)
{
	double from_noon_h = fabs(sim_weather_hour(sim) - NOON_H), daylight_h = sim->weather.daylight_h;

	if (2 * from_noon_h >= daylight_h)
		return 0;
	return cos(M_PI * from_noon_h / daylight_h) * (is_cloudy(sim) ? UNDER_CLOUD_SHARE : 1);
}

void sim_weather_follow(struct sim *sim)
{
	const struct sim_weather *weather = &sim->weather;
	double swing_k = weather->day_c - weather->night_c;

	sim->ambient_c = weather->night_c;
	if (swing_k != 0)
		sim->ambient_c +=
			swing_k * (1 + cos(2 * M_PI * (sim_weather_hour(sim) - WARMEST_H) / HOURS_PER_DAY)) / 2;
	sim->charger.solar_a = weather->solar_peak_a > 0 ? weather->solar_peak_a * sunshine(sim) : 0;
}
