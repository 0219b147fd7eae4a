/* Holds each measured quantity against its entry under `limits`. */
#include "core/string_state.h"

enum side { ABOVE = 1, BELOW = -1 };
enum subject { OF_STRING, OF_MODULE, OF_CELL, OF_SENSOR };

struct quantity {
	struct extreme extreme;
	enum subject subject;
	bool complete;	 /* no unknown reading could be worse, so a trip may be released */
	bool unmeasured; /* the string has no such sensor, so only an old latch can stand */
	bool clipped;	 /* the true value may be any amount larger */
};

static void hold_against(struct string_state *string, enum limit_id id, enum side side, const struct quantity *quantity)
{
	const struct limit_config *limit = &string->config->limits[id];
	double value = quantity->extreme.value;
	bool clipped = quantity->clipped && value > 0 && known(limit->trip);

	watch_observe(&string->faults, id,
		      &(struct observation){
			      .warns = side * (value - limit->warn) > 0,
			      .trips = side * (value - limit->trip) > 0 || clipped,
			      .released = !known(limit->trip) || quantity->unmeasured ||
					  (quantity->complete && side * (value - limit->release) <= 0),
			      .sampled_us = quantity->extreme.taken_us,
			      .delay_us = limit->delay_ms * US_PER_MS,
			      .module = quantity->subject == OF_STRING ? 0 : quantity->extreme.module,
			      .cell = quantity->subject == OF_CELL ? quantity->extreme.number : 0,
			      .sensor = quantity->subject == OF_SENSOR ? quantity->extreme.number : 0,
			      .limit = limit,
			      .has_value = true,
			      .value = value,
			      .detail = clipped ? "the sensor is at the end of its range" : NULL,
		      });
}

/* A spread is blamed on the end that lies further from the middle. */
static struct quantity spread(const struct quantity *lowest, const struct quantity *highest, double middle)
{
	struct quantity result = middle - lowest->extreme.value > highest->extreme.value - middle ? *lowest : *highest;

	result.extreme.value = highest->extreme.value - lowest->extreme.value;
	/* Its delay begins with the later of the two readings, which may come from different chains. */
	result.extreme.taken_us = MAX(lowest->extreme.taken_us, highest->extreme.taken_us);
	return result;
}

static void check_voltages(struct string_state *string)
{
	const struct readings *readings = &string->readings;
	const struct summary *summary = &string->snapshot->summary;
	struct quantity highest = { readings->cell_max, OF_CELL, summary->valid, .clipped = readings->cell_clipped };
	struct quantity lowest = { readings->cell_min, OF_CELL, summary->valid };
	struct quantity apart = spread(&lowest, &highest, summary->voltage_v / (double)string->own->n_cells);
	struct quantity sum = { { .value = summary->voltage_v, .taken_us = readings->newest_us },
				OF_STRING,
				true,
				.clipped = readings->cell_clipped };

	hold_against(string, LIMIT_CELL_OVERVOLTAGE, ABOVE, &highest);
	hold_against(string, LIMIT_CELL_UNDERVOLTAGE, BELOW, &lowest);
	hold_against(string, LIMIT_DEEP_DISCHARGE, BELOW, &lowest);
	hold_against(string, LIMIT_CELL_SPREAD, ABOVE, &apart);
	hold_against(string, LIMIT_STRING_OVERVOLTAGE, ABOVE, &sum);
	hold_against(string, LIMIT_STRING_UNDERVOLTAGE, BELOW, &sum);
	hold_against(string, LIMIT_STACK_MISMATCH, ABOVE,
		     &(struct quantity){ readings->mismatch_max, OF_MODULE, summary->valid,
					 .clipped = readings->stack_clipped });
}

static void check_currents(struct string_state *string)
{
	const struct readings *readings = &string->readings;
	struct quantity charge = {
		.extreme = { .value = readings->current.value, .taken_us = readings->current.taken_us },
		.complete = true,
		.unmeasured = string->own->current.type == CURRENT_NONE,
		.clipped = readings->current_clipped,
	};
	struct quantity discharge = charge;

	discharge.extreme.value = -charge.extreme.value;
	hold_against(string, LIMIT_CHARGE_OVERCURRENT, ABOVE, &charge);
	hold_against(string, LIMIT_CHARGE_OVERCURRENT_FAST, ABOVE, &charge);
	hold_against(string, LIMIT_DISCHARGE_OVERCURRENT, ABOVE, &discharge);
	hold_against(string, LIMIT_DISCHARGE_OVERCURRENT_FAST, ABOVE, &discharge);
}

static void check_temperatures(struct string_state *string)
{
	const struct readings *readings = &string->readings;
	bool complete = readings->temperatures_complete, unmeasured = string->own->n_temperatures == 0;
	struct quantity hottest = { readings->temperature_max, OF_SENSOR, complete, unmeasured };
	struct quantity coldest = { readings->temperature_min, OF_SENSOR, complete, unmeasured };
	struct quantity apart = spread(&coldest, &hottest, coldest.extreme.value);

	hold_against(string, LIMIT_CHARGE_OVERTEMPERATURE, ABOVE, &hottest);
	hold_against(string, LIMIT_CHARGE_UNDERTEMPERATURE, BELOW, &coldest);
	hold_against(string, LIMIT_DISCHARGE_OVERTEMPERATURE, ABOVE, &hottest);
	hold_against(string, LIMIT_DISCHARGE_UNDERTEMPERATURE, BELOW, &coldest);
	hold_against(string, LIMIT_TEMPERATURE_SPREAD, ABOVE, &apart);
	hold_against(string, LIMIT_TEMPERATURE_RISE, ABOVE,
		     &(struct quantity){ string->trends.rise.fastest, OF_SENSOR, complete, unmeasured });
	hold_against(string, LIMIT_DIE_OVERTEMPERATURE, ABOVE,
		     &(struct quantity){ readings->die_max, OF_MODULE, readings->all_answered });
}

void check_limits(struct string_state *string)
{
	check_voltages(string);
	check_currents(string);
	check_temperatures(string);
}
