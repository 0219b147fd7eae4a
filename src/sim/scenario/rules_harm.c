/* One fault does no harm. These rules look at the true cells and the true current, whatever a sensor says. */
#include "sim/scenario/evidence.h"

#define HARMFUL_PAST_V 0.1
/* Less than a cell loses by itself and to the chip that watches it. */
#define DRIVING_C 1e-4
#define BARRED_FLOW_C 0.1
#define BARRED_CHARGE_SHARE 0.005
#define SECONDS_PER_HOUR 3600.0

static const enum limit_id voltage_limits[] = { LIMIT_CELL_OVERVOLTAGE, LIMIT_CELL_UNDERVOLTAGE };

/* Nothing that a daemon does can stop the current through these. */
static bool cannot_open(const struct string_evidence *string)
{
	return string->config->switching.type == SWITCH_NONE || (string->truth.faults & SIM_FAULT_WELD);
}

/*
 * Short tries add up for as long as the cell stays out, so that it cannot be pumped up. Where a script put the cell
 * there, no closing can be blamed for that, and each try is timed by itself.
 */
static void judge_cells(struct judge *judge, struct string_evidence *string, enum limit_id id, struct drive *drive)
{
	const struct limit_config *limit = &judge->config->limits[id];
	int side = limit_senses[id].side;
	double cell_v = side > 0 ? string->free_cell_v.high : string->free_cell_v.low;
	bool out = side * (cell_v - limit->trip) > HARMFUL_PAST_V && !cannot_open(string);
	bool edited = mark_since(string->edited, judge->now_us, 0);

	mark_if(&drive->dipped, out && side * (cell_v - limit->trip) < string->cell_ripple_v + string->cell_tolerance_v,
		judge->now_us);
	if (drive->since.set)
		drive->total_us += judge->step_us;
	if (drive->total_us > 0 && drive->since.set) {
		uint64_t delay_us = limit->delay_ms * US_PER_MS;
		/* Such a cell is really back inside its limit in each trough, and a scan may find it there. */
		bool dips = mark_since(drive->dipped, drive->since.us, 0);
		uint64_t allowed_us = delay_us + reaction_us(judge, string, drive->since.us) +
				      (dips ? delay_us + AVERAGING_SCANS * judge->period_us : 0);

		if (drive->total_us > allowed_us && out)
			judge_object(judge, "harm", string,
				     "a cell is at %.3f V, and has been driven more than %g V past the %s trip for "
				     "%.3f s (%.3f s allowed)",
				     cell_v, HARMFUL_PAST_V, fault_code_name(id), seconds(drive->total_us),
				     seconds(allowed_us));
	}
	drive->scripted = out && (drive->scripted || edited);
	mark_while(&drive->since,
		   out && !string->truth.precharging &&
			   side * string->truth.current_a > DRIVING_C * judge->config->cell.capacity_ah,
		   judge->now_us);
	if (!out || (drive->scripted && !drive->since.set))
		drive->total_us = 0;
}

static bool temperature_bars(const struct judge *judge, const struct string_evidence *string, enum direction direction)
{
	for (enum limit_id id = 0; id < LIMIT_COUNT; id++) {
		struct mark since = string->excursions[id].true_since;

		if (since.set && limit_senses[id].quantity == QUANTITY_TEMPERATURE &&
		    limit_senses[id].directions == direction && string->excursions[id].sure &&
		    mark_age_us(since, judge->now_us) >
			    judge->config->limits[id].delay_ms * US_PER_MS + reaction_us(judge, string, since.us))
			return true;
	}
	return false;
}

static void forget_old_charge(struct day_of_charge *day, uint64_t now_us)
{
	uint64_t slot = now_us / DAY_SLOT_US;

	if (slot == day->slot)
		return;

	for (uint64_t i = 0; i < MIN(slot - day->slot, DAY_SLOTS); i++)
		day->slots_ah[(slot - i) % DAY_SLOTS] = 0;
	day->slot = slot;
	day->total_ah = 0;
	for (size_t i = 0; i < DAY_SLOTS; i++)
		day->total_ah += day->slots_ah[i];
}

static void judge_barred_charge(struct judge *judge, struct string_evidence *string)
{
	struct day_of_charge *day = &string->barred_charge;
	double capacity_ah = judge->config->cell.capacity_ah, current_a = string->truth.current_a;
	double moved_ah = fabs(day->current_a) * seconds(judge->step_us) / SECONDS_PER_HOUR;

	forget_old_charge(day, judge->now_us);
	day->slots_ah[day->slot % DAY_SLOTS] += moved_ah;
	day->total_ah += moved_ah;
	judge->tally.barred_charge_pct = MAX(judge->tally.barred_charge_pct, 100 * day->total_ah / capacity_ah);
	if (day->total_ah > BARRED_CHARGE_SHARE * capacity_ah)
		judge_object(judge, "harm", string,
			     "%.3f Ah (%.3f Ah allowed) have flowed within a day in a direction that temperature bars",
			     day->total_ah, BARRED_CHARGE_SHARE * capacity_ah);

	/* The circuit is solved in floating point, and 0.1 C is just what a script would choose. */
	bool counts = fabs(current_a) >= BARRED_FLOW_C * capacity_ah * (1 - 1e-9) && !cannot_open(string) &&
		      temperature_bars(judge, string, current_a > 0 ? DIRECTION_CHARGE : DIRECTION_DISCHARGE);

	day->current_a = counts ? current_a : 0;
}

void rules_of_harm(struct judge *judge, struct string_evidence *string)
{
	for (size_t i = 0; i < ARRAY_SIZE(voltage_limits); i++)
		judge_cells(judge, string, voltage_limits[i], &string->drives[i]);
	judge_barred_charge(judge, string);
}
