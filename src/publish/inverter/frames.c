/*
 * The frames of Pylontech's low-voltage CAN protocol V1.2, of SMA's for the Sunny Island, and of Victron's extension
 * of the latter. All values are little-endian.
 */
#include "publish/inverter/inverter.h"

enum frame_id {
	ID_LIMITS = 0x351,
	ID_CHARGE = 0x355,
	ID_READINGS = 0x356,
	ID_PYLONTECH_FAULTS = 0x359,
	ID_FAULTS = 0x35a,
	ID_PERMISSIONS = 0x35c,
	ID_MAKER = 0x35e,
	ID_EXTREMES = 0x373,
};

/* SMA's marks for a field that is not used, and the ranges outside which it drops a value. */
#define UNUSED_UNSIGNED 0xffff
#define UNUSED_SIGNED (-0x8000)
#define SMA_LOWEST_V 41.0
#define SMA_HIGHEST_CHARGE_V 63.0
#define SMA_HIGHEST_CUT_OFF_V 48.0

#define HIGHEST_READING_V 327.67
#define PAIR_RAISED 1U
#define PAIR_CLEARED 2U
#define KELVIN_AT_0_C 273.15
/* So that 53.2, which no double holds exactly, is not rounded down to 53.1. */
#define ROUNDING_SLACK 1e-6

struct batch {
	const struct inverter_report *report;
	const struct inverter_config *config;
	struct can_frame *frames;
	size_t n_frames;
};

static struct can_frame *begin(struct batch *batch, enum frame_id id)
{
	struct can_frame *frame = &batch->frames[batch->n_frames++];

	*frame = (struct can_frame){ .can_id = id };
	return frame;
}

static void put_byte(struct can_frame *frame, unsigned value)
{
	frame->data[frame->can_dlc++] = (uint8_t)value;
}

static void put_word(struct can_frame *frame, long value)
{
	put_byte(frame, (unsigned long)value & 0xff);
	put_byte(frame, (unsigned long)value >> 8 & 0xff);
}

static long nearest(double steps)
{
	return lround(CLAMP(steps, -INT16_MAX, INT16_MAX));
}

static long at_most(double steps)
{
	return steps > 0 ? nearest(floor(steps + ROUNDING_SLACK)) : 0;
}

static bool is_sma(const struct batch *batch)
{
	return batch->config->profile == INVERTER_SMA;
}

static void add_limits(struct batch *batch)
{
	const struct inverter_report *report = batch->report;
	struct can_frame *frame = begin(batch, ID_LIMITS);
	double charge_v = report->charge_voltage_v, cut_off_v = report->discharge_voltage_v;

	if (is_sma(batch)) {
		charge_v = MIN(charge_v, SMA_HIGHEST_CHARGE_V);
		cut_off_v = CLAMP(cut_off_v, SMA_LOWEST_V, SMA_HIGHEST_CUT_OFF_V);
	}
	put_word(frame, at_most(charge_v * 10));
	put_word(frame, at_most(report->charge_current_a * 10));
	put_word(frame, at_most(report->discharge_current_a * 10));
	put_word(frame, nearest(ceil(cut_off_v * 10 - ROUNDING_SLACK)));
}

static void add_charge(struct batch *batch)
{
	const struct inverter_report *report = batch->report;

	if (!known(report->soc_pct))
		return;

	struct can_frame *frame = begin(batch, ID_CHARGE);

	put_word(frame, nearest(report->soc_pct));
	if (known(report->soh_pct))
		put_word(frame, nearest(MIN(report->soh_pct, 100)));
	else
		put_word(frame, is_sma(batch) ? UNUSED_UNSIGNED : 100);
	if (is_sma(batch))
		put_word(frame, nearest(report->soc_pct * 100));
}

static void put_tenths(const struct batch *batch, struct can_frame *frame, double value)
{
	long missing = is_sma(batch) ? UNUSED_SIGNED : 0;

	put_word(frame, known(value) ? nearest(value * 10) : missing);
}

/* Only SMA can be told that a value is unknown. For the others a lost reading means no frame, and never a 0. */
static void add_readings(struct batch *batch)
{
	const struct inverter_report *report = batch->report;
	bool lost = (!known(report->current_a) && !report->lacks_current_sensor) ||
		    (!known(report->temperature_c) && !report->lacks_thermistors);

	if (!(report->voltage_v <= HIGHEST_READING_V) || (lost && !is_sma(batch)))
		return;

	struct can_frame *frame = begin(batch, ID_READINGS);

	put_word(frame, nearest(report->voltage_v * 100));
	put_tenths(batch, frame, batch->config->invert_current ? -report->current_a : report->current_a);
	put_tenths(batch, frame, report->temperature_c);
}

static void add_extremes(struct batch *batch)
{
	const struct inverter_report *report = batch->report;

	if (!known(report->cell_min_v) || !known(report->temperature_min_c))
		return;

	struct can_frame *frame = begin(batch, ID_EXTREMES);

	put_word(frame, nearest(report->cell_min_v * 1000));
	put_word(frame, nearest(report->cell_max_v * 1000));
	put_word(frame, nearest(report->temperature_min_c + KELVIN_AT_0_C));
	put_word(frame, nearest(report->temperature_max_c + KELVIN_AT_0_C));
}

#define PYLONTECH_SYSTEM BIT(11) /* among the warnings it means a failure of internal communication */

static unsigned pylontech_flags(unsigned conditions, unsigned others)
{
	static const unsigned bits[CONDITION_COUNT] = {
		[CONDITION_HIGH_VOLTAGE] = BIT(1),
		[CONDITION_LOW_VOLTAGE] = BIT(2),
		[CONDITION_HOT] = BIT(3),
		[CONDITION_HOT_FOR_CHARGE] = BIT(3),
		[CONDITION_COLD] = BIT(4),
		[CONDITION_COLD_FOR_CHARGE] = BIT(4),
		[CONDITION_DISCHARGE_CURRENT] = BIT(7),
		[CONDITION_SHORT_CIRCUIT] = BIT(7),
		[CONDITION_CHARGE_CURRENT] = BIT(8),
	};
	unsigned flags = 0;

	for (size_t i = 0; i < CONDITION_COUNT; i++)
		if (conditions & BIT(i))
			flags |= bits[i] ? bits[i] : others;
	return flags;
}

static void add_pylontech_status(struct batch *batch)
{
	const struct inverter_report *report = batch->report;
	struct can_frame *frame = begin(batch, ID_PYLONTECH_FAULTS);

	put_word(frame, pylontech_flags(report->alarms, PYLONTECH_SYSTEM));
	put_word(frame, pylontech_flags(report->warnings, 0) | (report->data_lost ? PYLONTECH_SYSTEM : 0));
	put_byte(frame, report->n_strings);
	put_byte(frame, 'P');
	put_byte(frame, 'N');

	frame = begin(batch, ID_PERMISSIONS);
	put_word(frame, (at_most(report->charge_current_a * 10) ? BIT(7) : 0) |
				(at_most(report->discharge_current_a * 10) ? BIT(6) : 0));
}

/* Two bits each: first "general", then the conditions in the order of their enum. */
static void put_pairs(struct can_frame *frame, unsigned conditions)
{
	uint32_t pairs = conditions ? PAIR_RAISED : PAIR_CLEARED;

	for (unsigned i = 0; i < CONDITION_COUNT; i++)
		pairs |= (conditions & BIT(i) ? PAIR_RAISED : PAIR_CLEARED) << 2 * (i + 1);
	put_word(frame, pairs & 0xffff);
	put_word(frame, pairs >> 16);
}

static void add_faults(struct batch *batch)
{
	const struct inverter_report *report = batch->report;
	struct can_frame *frame = begin(batch, ID_FAULTS);
	/* Any alarm puts an SMA inverter in standby, and then it cannot cure the fault either. */
	bool softened = is_sma(batch) && (report->charge_current_a > 0 || report->discharge_current_a > 0);

	put_pairs(frame, softened ? 0 : report->alarms);
	put_pairs(frame, softened ? report->warnings | report->alarms : report->warnings);
}

static void add_maker(struct batch *batch, const char *name)
{
	struct can_frame *frame = begin(batch, ID_MAKER);

	for (; *name; name++)
		put_byte(frame, (unsigned char)*name);
}

size_t inverter_frames(const struct inverter_report *report, const struct inverter_config *config,
		       struct can_frame frames[INVERTER_MAX_FRAMES])
{
	struct batch batch = { report, config, frames };

	add_limits(&batch);
	if (!report->data_lost) {
		add_charge(&batch);
		add_readings(&batch);
	}
	if (config->profile == INVERTER_PYLONTECH) {
		add_pylontech_status(&batch);
		/* Inverters choose the dialect by this name. */
		add_maker(&batch, "PYLON   ");
		return batch.n_frames;
	}

	add_faults(&batch);
	add_maker(&batch, "bmsd");
	if (config->profile == INVERTER_VICTRON && !report->data_lost)
		add_extremes(&batch);
	return batch.n_frames;
}

const char *inverter_misfit(const struct inverter_report *report, enum inverter_profile profile)
{
	if (report->charge_voltage_v > HIGHEST_READING_V)
		return "the low-voltage protocol ends at 327 V";
	if (profile == INVERTER_SMA && report->charge_voltage_v < SMA_LOWEST_V)
		return "an SMA inverter ignores a charge voltage under 41 V";
	return NULL;
}
