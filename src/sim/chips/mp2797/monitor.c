/* The readings that the MP2797 takes by itself, and how it compares them with its voltage and temperature limits. */
#include "chip.h"

#define STEP_V (5.0 / 256)
#define SELF_TEST_RANGE_V 3.3
#define DIE_STEP_C 0.474
#define READING_BITS 10
#define READING GENMASK(9, 0)
#define HYSTERESIS GENMASK(15, 11)
#define MAX_READINGS 16

#define ACTIVE_MONITOR_CFG BIT(3)
#define SYNC_RT_STATUS BIT(0)
#define CELL_MSMT_DELTA GENMASK(9, 0)
#define CELL_MSMT_LOWER GENMASK(13, 10)
#define NTC_CHG_REC_MODE BIT(3)
#define CELL_HOT_STBY_MODE BIT(2)
#define CELL_COLD_STBY_MODE BIT(3)
#define CELL_UV_LOGIC_SEL BIT(5)
#define CELL_OV_LOGIC_SEL BIT(9)
#define NTC_EN(ntc) BIT(2 * (ntc))
#define NTC_TYPE_SEL(ntc) BIT(2 * (ntc) + 1)
#define SELF_TEST_UV BIT(0)
#define SELF_TEST_OV BIT(1)

/* Each NTC has enables of its own. */
static const struct {
	uint8_t address, bit;
} enables[WATCH_COUNT] = {
	[WATCH_CELL_UV] = { CELLFT_CTRL, 1 }, [WATCH_CELL_OV] = { CELLFT_CTRL, 4 },
	[WATCH_DEAD] = { PACKFT_CTRL, 8 },    [WATCH_MISMATCH] = { PACKFT_CTRL, 11 },
	[WATCH_PACK_UV] = { PACKFT_CTRL, 0 }, [WATCH_PACK_OV] = { PACKFT_CTRL, 4 },
	[WATCH_DIE] = { DIE_CFG, 1 },	      [WATCH_REGIN] = { SELF_CFG, 0 },
	[WATCH_3V3] = { SELF_CFG, 1 },	      [WATCH_VDD] = { SELF_CFG, 2 },
	[WATCH_SELF_TEST] = { SELF_CFG, 3 },
};

static const struct voltage_limit {
	int sign; /* 1 for an upper limit */
	uint8_t address;
	uint16_t level, delay;
	uint8_t hysteresis_address;
	uint16_t hysteresis;
	unsigned hysteresis_steps;
} voltage_limits[] = {
	[WATCH_CELL_UV] = { -1, CELL_UV, GENMASK(7, 0), GENMASK(11, 8), CELL_HYST, GENMASK(7, 4), 1 },
	[WATCH_CELL_OV] = { 1, CELL_OV, GENMASK(7, 0), GENMASK(11, 8), CELL_HYST, GENMASK(11, 8), 1 },
	[WATCH_DEAD] = { -1, CELL_DEAD_THR, GENMASK(6, 0), GENMASK(10, 7) },
	[WATCH_MISMATCH] = { 1, CELL_MSMT, GENMASK(4, 0), GENMASK(8, 5) },
	[WATCH_PACK_UV] = { -1, PACK_UV, GENMASK(11, 0), GENMASK(15, 12), PACK_UV_OV, GENMASK(7, 2), 4 },
	[WATCH_PACK_OV] = { 1, PACK_OV, GENMASK(11, 0), GENMASK(15, 12), PACK_UV_OV, GENMASK(15, 10), 4 },
};

static bool enabled(const struct sim_chips *chip, enum watch watch)
{
	return !enables[watch].address || get(chip, enables[watch].address, BIT(enables[watch].bit));
}

uint16_t mpsim_status(const struct sim_chips *chip, enum watch watch)
{
	/* These two rails also have analog comparators, which are always on. */
	if ((watch == WATCH_3V3 && has(chip, DEFECT_3V3_LOW)) || (watch == WATCH_VDD && has(chip, DEFECT_VDD_LOW)))
		return 1;
	return chip->v.status[watch] && enabled(chip, watch) ? chip->v.status[watch] : 0;
}

static bool is_set(const struct sim_chips *chip, enum watch watch, unsigned channel)
{
	return chip->v.status[watch] & BIT(channel);
}

static void set_status(struct sim_chips *chip, enum watch watch, unsigned channel, bool set)
{
	chip->v.status[watch] = (chip->v.status[watch] & ~BIT(channel)) | (unsigned)set << channel;
}

static bool hysteresis_waived(const struct sim_chips *chip, enum watch watch)
{
	if (watch == WATCH_CELL_UV)
		return get(chip, FT0_CFG, CELL_UV_LOGIC_SEL) && mpsim_packp_level(chip) == PACKP_ABOVE;
	return watch == WATCH_CELL_OV && get(chip, FT0_CFG, CELL_OV_LOGIC_SEL) &&
	       mpsim_packp_level(chip) == PACKP_BELOW;
}

static void compare_voltage(struct sim_chips *chip, enum watch watch, unsigned channel, double value_v)
{
	const struct voltage_limit *limit = &voltage_limits[watch];
	uint8_t *readings = &chip->v.readings[watch][channel];
	double excess = limit->sign * (value_v / STEP_V - get(chip, limit->address, limit->level));

	if (!enabled(chip, watch)) {
		*readings = 0;
		return;
	}
	*readings = excess > 0 ? MIN(*readings + 1, MAX_READINGS) : 0;
	if (!is_set(chip, watch, channel)) {
		set_status(chip, watch, channel, *readings > get(chip, limit->address, limit->delay));
		return;
	}
	if (limit->hysteresis && !hysteresis_waived(chip, watch))
		excess += get(chip, limit->hysteresis_address, limit->hysteresis) * limit->hysteresis_steps;
	set_status(chip, watch, channel, excess > 0);
}

/* The chip is taken to open its balancing switches for its own readings. */
static void read_cells(struct sim_chips *chip)
{
	double cell_v[MODULE_MAX_CELLS] = { 0 }, highest_v = 0;
	unsigned count = n_cells(chip), lowest = 0;

	for (unsigned cell = 0; cell < count; cell++) {
		cell_v[cell] = sim_board_sense_v(chip->board, cell, 0);
		highest_v = fmax(highest_v, cell_v[cell]);
		if (cell_v[cell] < cell_v[lowest])
			lowest = cell;
	}
	for (unsigned cell = 0; cell < count; cell++) {
		compare_voltage(chip, WATCH_CELL_UV, cell, cell_v[cell]);
		compare_voltage(chip, WATCH_CELL_OV, cell, cell_v[cell]);
		compare_voltage(chip, WATCH_DEAD, cell, cell_v[cell]);
		/* This limit's steps are twice the others'. */
		compare_voltage(chip, WATCH_MISMATCH, cell, (cell_v[cell] - cell_v[lowest]) / 2);
	}
	for (enum watch watch = WATCH_CELL_UV; watch <= WATCH_MISMATCH; watch++)
		chip->v.status[watch] &= BIT(count) - 1;
	if (enabled(chip, WATCH_MISMATCH) && !chip->v.latched[WATCH_MISMATCH]) {
		put(chip, CELL_MSMT_STS, CELL_MSMT_LOWER, lowest);
		put(chip, CELL_MSMT_STS, CELL_MSMT_DELTA,
		    mpsim_code(chip, (highest_v - cell_v[lowest]) / CELL_RANGE_V, READING_BITS));
	}
}

static int ntc_limit(const struct sim_chips *chip, enum trip trip)
{
	bool hot = trip == TRIP_HOT;
	int charge = get(chip, hot ? NTCC_OTHR_CHG : NTCC_UTHR_CHG, READING);
	int discharge = get(chip, hot ? NTCC_OTHR_DSG : NTCC_UTHR_DSG, READING);
	bool charger_gone = get(chip, FT_REC, NTC_CHG_REC_MODE) && !chip->board->charger_present;
	bool recovering = chip->v.faults & chip->v.tripped_charging & BIT(trip) && get(chip, FT_REC, NTC_CELL_CHG_REC);
	bool conservative = get(chip, FT0_CFG, hot ? CELL_HOT_STBY_MODE : CELL_COLD_STBY_MODE);

	if (direction(chip) == CHARGING || (recovering && !charger_gone))
		return charge;
	if (direction(chip) == DISCHARGING)
		return discharge;
	return hot == conservative ? MAX(charge, discharge) : MIN(charge, discharge);
}

/* A hotter NTC gives a lower code. */
static void read_ntc(struct sim_chips *chip, unsigned ntc)
{
	bool on = get(chip, NTC_CFG, NTC_EN(ntc)), on_pcb = get(chip, NTC_CFG, NTC_TYPE_SEL(ntc));
	int code = mpsim_code(chip, mpsim_ntc_ratio(chip, ntc), READING_BITS);
	int hysteresis = 2 * get(chip, on_pcb ? NTCM_OTHR : NTCC_UTHR_CHG, HYSTERESIS);
	int pcb = (int)get(chip, NTCM_OTHR, READING) + is_set(chip, WATCH_PCB, ntc) * hysteresis;
	int hot = ntc_limit(chip, TRIP_HOT) + is_set(chip, WATCH_HOT, ntc) * hysteresis;
	int cold = ntc_limit(chip, TRIP_COLD) - is_set(chip, WATCH_COLD, ntc) * hysteresis;

	if (on)
		put(chip, RD_V_NTC1_LR - ntc, READING, code);
	set_status(chip, WATCH_PCB, ntc, on && on_pcb && code <= pcb);
	set_status(chip, WATCH_HOT, ntc, on && !on_pcb && code <= hot);
	set_status(chip, WATCH_COLD, ntc, on && !on_pcb && code > cold);
}

static int take_reading(struct sim_chips *chip, unsigned address, double share)
{
	chip->v.reg[address] = mpsim_code(chip, share, READING_BITS);
	return chip->v.reg[address];
}

static void read_die(struct sim_chips *chip)
{
	int code = take_reading(chip, RD_T_DIE, (chip->board->die_c - DIE_ZERO_C) / DIE_STEP_C / BIT(READING_BITS));
	int hysteresis = is_set(chip, WATCH_DIE, 0) * get(chip, DIE_OT, HYSTERESIS);

	chip->v.status[WATCH_DIE] = code > (int)get(chip, DIE_OT, READING) - hysteresis;
}

/* All these limits have steps of 12.89 mV, which is two or four steps of the reading. */
static void read_supplies(struct sim_chips *chip)
{
	static const struct {
		enum watch watch;
		uint8_t reading, limit, scale;
	} rails[] = {
		[RAIL_VDD] = { WATCH_VDD, RD_VA1P8, VDD_UV, 4 },
		[RAIL_3V3] = { WATCH_3V3, RD_VA3P3, V3P3_UV, 2 },
		[RAIL_REGIN] = { WATCH_REGIN, RD_VA5, REGIN_UV, 2 },
	};

	for (enum rail rail = RAIL_VDD; rail <= RAIL_REGIN; rail++)
		if (enabled(chip, rails[rail].watch))
			chip->v.status[rails[rail].watch] =
				take_reading(chip, rails[rail].reading, mpsim_rail_share(chip, rail)) <
				chip->v.reg[rails[rail].limit] * rails[rail].scale;
	if (enabled(chip, WATCH_SELF_TEST)) {
		unsigned code = take_reading(chip, RD_VASELF, SELF_TEST_V / SELF_TEST_RANGE_V) / 4;

		chip->v.status[WATCH_SELF_TEST] = (code < get(chip, SELF_THR, GENMASK(7, 0)) ? SELF_TEST_UV : 0) |
						  (code > get(chip, SELF_THR, GENMASK(15, 8)) ? SELF_TEST_OV : 0);
	}
}

uint64_t mpsim_monitor_period_us(const struct sim_chips *chip)
{
	static const unsigned resting_ms[] = { 254, 492, 968, 968 };

	if (power_state(chip) == MODE_SAFE || power_state(chip) == MODE_STANDBY)
		return resting_ms[get(chip, STB_CFG, STBY_MONITOR_CFG)] * US_PER_MS;
	return (get(chip, SAFE_CFG, ACTIVE_MONITOR_CFG) ? 135 : 254) * US_PER_MS;
}

void mpsim_monitor_read(struct sim_chips *chip)
{
	read_cells(chip);
	compare_voltage(chip, WATCH_PACK_UV, 0, chip->board->stack_v);
	compare_voltage(chip, WATCH_PACK_OV, 0, chip->board->stack_v);
	for (unsigned ntc = 0; ntc < N_NTCS; ntc++)
		read_ntc(chip, ntc);
	if (enabled(chip, WATCH_DIE))
		read_die(chip);
	read_supplies(chip);
	chip->v.counter.held_v = mpsim_shunt_v(chip);
}

void mpsim_monitor_settle(struct sim_chips *chip)
{
	if (power_state(chip) == MODE_SAFE && !get(chip, SAFE_CFG, PROTECT_IN_SAFE_CFG))
		stop_timer(chip, TIMER_MONITOR);
	else if (!ticking(chip, TIMER_MONITOR))
		start_timer(chip, TIMER_MONITOR, mpsim_monitor_period_us(chip));

	if (get(chip, CELLFT_CTRL, SYNC_RT_STATUS))
		for (enum watch watch = 0; watch < WATCH_COUNT; watch++)
			if (!enabled(chip, watch))
				chip->v.status[watch] = 0;
}
