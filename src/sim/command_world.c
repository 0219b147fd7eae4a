/* Commands for the untidy world around the pack: ripple, surges, standby loads, the sun and the seasons. */
#include <errno.h>

#include "sim/command.h"

#define USUAL_RIPPLE_HZ 100.0
#define SHORTEST_REPEAT_S 0.01

/* In the order of the command's choices. They are typical of an unheated shed in central Europe. */
static const struct season {
	double night_c, day_c, daylight_h, cloud_share;
} seasons[] = {
	{ -8, 7, 8, 0.5 },
	{ -2, 15, 13, 0.3 },
	{ 18, 36, 16, 0.1 },
	{ 1, 12, 10, 0.6 },
};

/* For the commands that take a current one way only. */
static int refuse_sign(struct sim_call *call)
{
	if (call->numbers[0] < 0)
		return error_set(call->error, -EINVAL, "this current has no sign; write %g", -call->numbers[0]);
	return 0;
}

static double number_or(const struct sim_call *call, size_t index, double fallback)
{
	return known(call->numbers[index]) ? call->numbers[index] : fallback;
}

static int set_ripple(struct sim_call *call)
{
	call->sim->ripple_share = number_or(call, 0, 0) / 100;
	call->sim->ripple_hz = number_or(call, 1, USUAL_RIPPLE_HZ);
	return 0;
}

static int read_surge(struct sim_call *call, uint64_t start_us, struct sim_surge *ret)
{
	double lasts_s = number_or(call, 1, 0), every_s = call->numbers[2];

	if (refuse_sign(call) < 0)
		return -EINVAL;
	if (every_s <= lasts_s || every_s < SHORTEST_REPEAT_S)
		return error_set(call->error, -EINVAL,
				 "the time from one start to the next must be longer than a start, and at least %g s",
				 SHORTEST_REPEAT_S);

	*ret = (struct sim_surge){ number_or(call, 0, 0), start_us, (uint64_t)llround(lasts_s * US_PER_S),
				   (uint64_t)llround(number_or(call, 2, 0) * US_PER_S) };
	return 0;
}

static int set_motor(struct sim_call *call)
{
	return read_surge(call, call->sim->now_us, &call->sim->motor);
}

static int set_inrush(struct sim_call *call)
{
	return read_surge(call, NEVER_US, &call->sim->inrush);
}

static int set_standby(struct sim_call *call)
{
	if (refuse_sign(call) < 0)
		return -EINVAL;
	call->sim->standby_a = number_or(call, 0, 0);
	return 0;
}

static int set_solar(struct sim_call *call)
{
	struct sim_weather *weather = &call->sim->weather;

	if (refuse_sign(call) < 0)
		return -EINVAL;
	weather->solar_peak_a = number_or(call, 0, 0);
	weather->daylight_h = number_or(call, 1, weather->daylight_h);
	call->sim->charger.feeds_loads |= weather->solar_peak_a > 0;
	return 0;
}

static int set_clouds(struct sim_call *call)
{
	call->sim->weather.cloud_share = call->numbers[0] / 100;
	return 0;
}

static int set_clock(struct sim_call *call)
{
	sim_weather_set_clock(call->sim, call->numbers[0]);
	return 0;
}

static int set_ambient(struct sim_call *call)
{
	call->sim->weather.night_c = call->numbers[0];
	call->sim->weather.day_c = number_or(call, 1, call->numbers[0]);
	return 0;
}

static int set_season(struct sim_call *call)
{
	const struct season *season = &seasons[call->choices[0]];
	struct sim_weather *weather = &call->sim->weather;

	weather->night_c = season->night_c;
	weather->day_c = season->day_c;
	weather->daylight_h = season->daylight_h;
	weather->cloud_share = season->cloud_share;
	return 0;
}

const struct sim_command sim_world_commands[] = {
	{ "ripple SHARE_PCT [HERTZ]", set_ripple, 0, "the current swings this far either way; at 100 Hz unless told" },
	{ "ripple off", set_ripple, 0, "it is smooth again" },
	{ "motor AMPS SECONDS", set_motor, 0, "a start that draws this much more, for this long" },
	{ "motor AMPS SECONDS every SECONDS", set_motor, 0, "the same, again and again" },
	{ "motor off", set_motor, 0, "no more starts" },
	{ "inrush AMPS SECONDS", set_inrush, 0, "the same, whenever the loads get their supply back" },
	{ "inrush off", set_inrush, 0, "none" },
	{ "standby AMPS", set_standby, 0, "a drain that stays on beside any other load" },
	{ "standby off", set_standby, 0, "none" },
	{ "solar AMPS [HOURS]", set_solar, 0, "the charger has this much at noon, on a day this long" },
	{ "solar off", set_solar, 0, "no sun" },
	{ "clouds SHARE_PCT", set_clouds, 0, "how much of the time the sun is covered" },
	{ "clock HOURS", set_clock, 0, "set the time of day" },
	{ "ambient CELSIUS [CELSIUS]", set_ambient, 0, "the air that the cells cool towards; or by night and by day" },
	{ "season winter|spring|summer|autumn", set_season, 0, "its air, daylight and clouds" },
	{ NULL },
};
