/* What an inverter is told about the pack, whatever its dialect. */
#include "publish/inverter/inverter.h"

/* The longest that a healthy daemon goes without showing a new snapshot, over and above stale_after_ms. */
#define SNAPSHOT_GAP_US (1500 * US_PER_MS)

/* The middle of the range that cells like, so that the sensor further from it is the one to report. */
#define COMFORTABLE_C 20

/* CONDITION_COUNT for what is no concern of the inverter's. */
static enum inverter_condition condition_of(unsigned code)
{
	switch (code) {
	case LIMIT_CELL_OVERVOLTAGE:
	case LIMIT_STRING_OVERVOLTAGE:
	case FAULT_AFE_OVERVOLTAGE:
		return CONDITION_HIGH_VOLTAGE;
	case LIMIT_CELL_UNDERVOLTAGE:
	case LIMIT_STRING_UNDERVOLTAGE:
	case LIMIT_DEEP_DISCHARGE:
	case FAULT_AFE_UNDERVOLTAGE:
	case FAULT_AFE_DEAD_CELL:
		return CONDITION_LOW_VOLTAGE;
	case LIMIT_DISCHARGE_OVERTEMPERATURE:
	case LIMIT_TEMPERATURE_RISE:
		return CONDITION_HOT;
	case LIMIT_DISCHARGE_UNDERTEMPERATURE:
		return CONDITION_COLD;
	case LIMIT_CHARGE_OVERTEMPERATURE:
		return CONDITION_HOT_FOR_CHARGE;
	case LIMIT_CHARGE_UNDERTEMPERATURE:
		return CONDITION_COLD_FOR_CHARGE;
	case LIMIT_DISCHARGE_OVERCURRENT:
	case LIMIT_DISCHARGE_OVERCURRENT_FAST:
	case FAULT_AFE_DISCHARGE_OVERCURRENT:
		return CONDITION_DISCHARGE_CURRENT;
	case LIMIT_CHARGE_OVERCURRENT:
	case LIMIT_CHARGE_OVERCURRENT_FAST:
	case FAULT_AFE_CHARGE_OVERCURRENT:
		return CONDITION_CHARGE_CURRENT;
	case FAULT_PRECHARGE_FAILED:
	case FAULT_SWITCH_FAILED:
	case FAULT_CONTACTOR_WELDED:
	case FAULT_CURRENT_WHILE_OPEN:
		return CONDITION_CONTACTOR;
	case FAULT_AFE_SHORT_CIRCUIT:
		return CONDITION_SHORT_CIRCUIT;
	case LIMIT_CELL_SPREAD:
	case FAULT_SELF_DISCHARGE:
	case FAULT_STRING_VOLTAGE_MISMATCH:
		return CONDITION_IMBALANCE;
	/* The trip behind this has its own flag, and another would stop the charger that the next try is for. */
	case FAULT_WRONG_WAY_CURRENT:
	case FAULT_STORAGE:
	case FAULT_INVERTER_LINK:
		return CONDITION_COUNT;
	default:
		return CONDITION_INTERNAL;
	}
}

/* A trip that other strings make up for is only a warning, since an alarm may stop the inverter. */
static void take_faults(struct inverter_report *report, const struct snapshot *snapshot)
{
	for (const struct fault *fault = snapshot->faults; fault < snapshot->faults + snapshot->n_faults; fault++) {
		enum inverter_condition condition = condition_of(fault->code);
		bool stops_pack =
			fault->level == FAULT_LEVEL_TRIP && !(fault_blocks(fault->code) & snapshot->summary.allowed);

		if (condition != CONDITION_COUNT)
			*(stops_pack ? &report->alarms : &report->warnings) |= BIT(condition);
	}
}

static void take_readings(struct inverter_report *report, const struct summary *pack)
{
	bool coldest_matters = COMFORTABLE_C - pack->temperature_min_c > pack->temperature_max_c - COMFORTABLE_C;

	report->charge_current_a = pack->limits.charge_current_a;
	report->discharge_current_a = pack->limits.discharge_current_a;
	report->soc_pct = pack->gauge.soc_pct;
	report->soh_pct = pack->gauge.soh_pct;
	report->voltage_v = pack->voltage_v;
	report->current_a = pack->current_a;
	report->temperature_c = coldest_matters ? pack->temperature_min_c : pack->temperature_max_c;
	report->cell_min_v = pack->cell_min_v;
	report->cell_max_v = pack->cell_max_v;
	report->temperature_min_c = pack->temperature_min_c;
	report->temperature_max_c = pack->temperature_max_c;
}

struct inverter_report inverter_report(const struct snapshot *snapshot, const struct config *config, uint64_t age_us)
{
	const struct summary *pack = &snapshot->summary;
	const struct operating_limits *limits = &pack->limits;
	double n_cells = (double)config->strings[0].n_cells;
	/* A charge voltage of 0 makes some inverters empty the pack, so there is one even before the first reading. */
	struct inverter_report report = {
		.charge_voltage_v =
			limits->charge_voltage_v > 0 ? limits->charge_voltage_v : n_cells * config->charging.float_v,
		.discharge_voltage_v = limits->discharge_voltage_v > 0 ? limits->discharge_voltage_v
								       : n_cells * config->cell.profile.empty_v,
		.n_strings = (unsigned)config->n_strings,
		.lacks_thermistors = true,
		.data_lost = !known(pack->voltage_v) || age_us > config->stale_after_ms * US_PER_MS + SNAPSHOT_GAP_US,
	};

	for (size_t i = 0; i < config->n_strings; i++) {
		report.lacks_current_sensor |= config->strings[i].current.type == CURRENT_NONE;
		report.lacks_thermistors &= config->strings[i].n_temperatures == 0;
	}
	take_faults(&report, snapshot);
	if (report.data_lost)
		report.alarms |= BIT(CONDITION_INTERNAL);
	else
		take_readings(&report, pack);
	return report;
}
