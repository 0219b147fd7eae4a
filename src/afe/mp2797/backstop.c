/* The chip's own protections, set just beyond the core's limits and delays so that the core acts first. */
#include <assert.h>

#include "afe/current.h"
#include "afe/mp2797/settings.h"

/* The core sees a value up to one period late, and acts up to one period after the delay. */
#define CORE_LATENCY_PERIODS 2

#define OC_FINE_STEP_MS 5
#define OC_COARSE_STEP_MS 40
/* Ripple stays above its mean for 5 ms at a time. */
#define OC_LEAST_STEPS 2
#define SC_LEAST_US 100
#define SC_STEP_US 200
#define SHORT_CIRCUIT_FACTOR 2

/* "Die Temperature": the range of the digital threshold. */
#define DIE_LOWEST_C 70
#define DIE_HIGHEST_C 120

/* In each field's steps. Small, since it is the core's release value that holds a trip. */
#define CELL_HYSTERESIS 1
#define PACK_HYSTERESIS 4
#define NTC_HYSTERESIS 2
#define DIE_HYSTERESIS 4

struct build {
	struct mp2797_settings *settings;
	const struct afe_context *context;
	const struct config *config;
};

/* A threshold in steps: rounded from the backstop towards the trip limit, but never onto it. */
static double steps_beyond(double trip, double backstop, double step, bool rising)
{
	if (rising)
		return fmax(floor(backstop / step), floor(trip / step) + 1);
	return fmin(ceil(backstop / step), ceil(trip / step) - 1);
}

static unsigned field_max(unsigned mask)
{
	return FIELD_GET(mask, mask);
}

static bool note(struct build *build, const char *name, const char *unit, double threshold, double delay_ms)
{
	struct mp2797_settings *settings = build->settings;

	assert(settings->n_stages < MAX_STAGES);
	settings->stages[settings->n_stages++] = (struct mp2797_stage){ name, unit, threshold, delay_ms };
	return known(threshold);
}

static double after_core_ms(const struct build *build, enum limit_id limit)
{
	return (build->config->limits[limit].delay_ms + CORE_LATENCY_PERIODS * (double)build->config->scan_period_ms) /
	       FASTEST_CLOCK;
}

/*
 * The threshold of a stage that cannot wait for the core. Where it would open the MOSFETs it moves out to what is
 * grossly past the limit. Elsewhere it only raises an alarm, and the core waits out the delay.
 */
static double undelayed_backstop(struct build *build, enum limit_id limit, uint32_t fault)
{
	if (!build->context->drives_fets)
		build->settings->undelayed |= fault;
	else if (build->config->limits[limit].delay_ms > 0)
		return afe_gross_backstop(build->config, limit);
	return afe_backstop(build->config, limit);
}

static const struct voltage_stage {
	const char *name;
	enum limit_id limit;
	uint8_t reg;
	unsigned threshold, delay;
	double step_v;
	bool rising;
	uint32_t fault;
	uint8_t control;
	unsigned monitor, action;
} voltage_stages[] = {
	{ "cell over-voltage", LIMIT_CELL_OVERVOLTAGE, REG_CELL_OV, CELL_LIMIT, CELL_DG, LIMIT_STEP_V, true, FT_CELL_OV,
	  REG_CELLFT_CTRL, CELL_OV_EN, CELL_OV_FAULT_EN },
	{ "cell under-voltage", LIMIT_CELL_UNDERVOLTAGE, REG_CELL_UV, CELL_LIMIT, CELL_DG, LIMIT_STEP_V, false,
	  FT_CELL_UV, REG_CELLFT_CTRL, CELL_UV_EN, CELL_UV_FAULT_EN },
	{ "pack over-voltage", LIMIT_STRING_OVERVOLTAGE, REG_PACK_OV, VTOP_LIMIT, VTOP_DG, LIMIT_STEP_V, true,
	  FT_VTOP_OV, REG_PACKFT_CTRL, VTOP_OV_EN, VTOP_OV_FAULT_EN },
	{ "pack under-voltage", LIMIT_STRING_UNDERVOLTAGE, REG_PACK_UV, VTOP_LIMIT, VTOP_DG, LIMIT_STEP_V, false,
	  FT_VTOP_UV, REG_PACKFT_CTRL, VTOP_UV_EN, VTOP_UV_FAULT_EN },
	{ "dead cell", LIMIT_DEEP_DISCHARGE, REG_CELL_DEAD_THR, CELL_DEAD_LIMIT, CELL_DEAD_DGL_N, LIMIT_STEP_V, false,
	  FT_CELL_DEAD, REG_PACKFT_CTRL, CELL_DEAD_EN, CELL_DEAD_FAULT_EN },
	{ "cell mismatch", LIMIT_CELL_SPREAD, REG_CELL_MSMT, MSMT_TH, CELL_MSMT_DGL_N, 2 * LIMIT_STEP_V, true,
	  FT_CELL_MSMT, REG_PACKFT_CTRL, CELL_MSMT_EN, CELL_MSMT_FAULT_EN },
};

/* Returns whether the chip can hold this stage. A delay code of n needs n + 1 readings, so at least n periods. */
static bool set_voltage_threshold(struct build *build, const struct voltage_stage *stage)
{
	const struct limit_config *limit = &build->config->limits[stage->limit];
	double wanted_periods = ceil(after_core_ms(build, stage->limit) / MONITOR_PERIOD_MS);
	unsigned periods = (unsigned)fmin(wanted_periods, field_max(stage->delay));
	double backstop_v = stage->control == REG_CELLFT_CTRL && periods < wanted_periods
				    ? undelayed_backstop(build, stage->limit, stage->fault)
				    : afe_backstop(build->config, stage->limit);
	double steps = steps_beyond(limit->trip, backstop_v, stage->step_v, stage->rising);
	unsigned code = (unsigned)fmin(fmax(steps, 0), field_max(stage->threshold));
	double threshold_v = code * stage->step_v;
	bool usable = stage->rising ? threshold_v > limit->trip : threshold_v < limit->trip;

	/* The cells keep their backstop even if its longest delay is too short; the other stages give way. */
	if (stage->control != REG_CELLFT_CTRL && periods * MONITOR_PERIOD_MS * FASTEST_CLOCK < limit->delay_ms)
		usable = false;
	if (stage->threshold == VTOP_LIMIT &&
	    build->context->string->n_cells != build->context->chain->modules->n_cells)
		usable = false;

	if (usable) {
		mp2797_set_field(build->settings, stage->reg, stage->threshold, code);
		mp2797_set_field(build->settings, stage->reg, stage->delay, periods);
	}
	return note(build, stage->name, "V", usable ? threshold_v : UNKNOWN, periods * MONITOR_PERIOD_MS);
}

static void build_voltages(struct build *build, uint32_t suspended)
{
	struct mp2797_settings *settings = build->settings;
	bool on[ARRAY_SIZE(voltage_stages)];

	for (size_t i = 0; i < ARRAY_SIZE(voltage_stages); i++)
		on[i] = set_voltage_threshold(build, &voltage_stages[i]);
	mp2797_set_field(settings, REG_CELL_HYST, CELL_UV_HYST, CELL_HYSTERESIS);
	mp2797_set_field(settings, REG_CELL_HYST, CELL_OV_HYST, CELL_HYSTERESIS);
	mp2797_set_field(settings, REG_PACK_UV_OV, VTOP_UV_HYST, PACK_HYSTERESIS);
	mp2797_set_field(settings, REG_PACK_UV_OV, VTOP_OV_HYST, PACK_HYSTERESIS);

	for (size_t i = 0; i < ARRAY_SIZE(voltage_stages); i++) {
		const struct voltage_stage *stage = &voltage_stages[i];

		mp2797_set_bits(settings, stage->control, stage->monitor, on[i]);
		mp2797_set_bits(settings, stage->control, stage->action, on[i] && !(suspended & stage->fault));
	}
	mp2797_set_bits(settings, REG_PACKFT_CTRL, CELL_DEAD_STS_SEL, true);
	mp2797_set_bits(settings, REG_CELLFT_CTRL, SYNC_RT_STATUS | CELL_STS_SEL_LIVE, true);
	mp2797_set_field(settings, REG_CELLFT_CTRL, CELL_UV_INT_TYPE, INT_TYPE_RISING);
	mp2797_set_field(settings, REG_CELLFT_CTRL, CELL_OV_INT_TYPE, INT_TYPE_RISING);
}

struct comparator {
	const char *name;
	double step_v;
	uint8_t limit_reg, delay_reg;
	unsigned limit_field, delay_field;
};

/* Tables 4, 6, 8 and 9. */
static const struct comparator oc1 = {
	"discharge over-current 1", 0.0025, REG_DSGOC_LIM, REG_DSGOC_DEG, CURRENT_LIM, OC1_DCHG_DGL
};
static const struct comparator oc2 = {
	"discharge over-current 2", 0.0025, REG_DSGOC_LIM, REG_DSGOC_DEG, OC2_DCHG_LIM, CURRENT_DGL
};
static const struct comparator oc_charge = { "charge over-current", 0.0016,	 REG_CHGOC_DEG,
					     REG_CHGOC_DEG,	    CURRENT_LIM, CURRENT_DGL };
static const struct comparator sc = {
	"discharge short circuit", 0.0055, REG_DSGSC_CFG, REG_DSGSC_CFG, CURRENT_LIM, CURRENT_DGL
};
static const struct comparator sc_charge = { "charge short circuit", 0.0025,	  REG_CHGSC_CFG,
					     REG_CHGSC_CFG,	     CURRENT_LIM, CURRENT_DGL };

/* Returns the threshold in amperes, or UNKNOWN if the chip has none above the trip limit. */
static double set_current_threshold(struct build *build, const struct comparator *comparator, double trip_a,
				    double wanted_a)
{
	double step_a = comparator->step_v / build->context->string->current.shunt_ohm;
	bool tripled = steps_beyond(trip_a, wanted_a, step_a, true) > CURRENT_LIM_STEPS;

	if (tripled)
		step_a *= 3;

	double steps = fmin(steps_beyond(trip_a, wanted_a, step_a, true), CURRENT_LIM_STEPS);

	if (!(steps * step_a > trip_a))
		return UNKNOWN;

	mp2797_set_field(build->settings, comparator->limit_reg, comparator->limit_field,
			 ((unsigned)steps - 1) | (tripled ? CURRENT_LIM_RNG : 0));
	return steps * step_a;
}

static bool chip_can_wait_for(const struct build *build, enum limit_id id)
{
	const struct limit_config *limit = &build->config->limits[id];

	return known(limit->trip) && limit->delay_ms <= OC_DGL_STEPS * OC_COARSE_STEP_MS * FASTEST_CLOCK;
}

static bool set_overcurrent(struct build *build, const struct comparator *comparator, enum limit_id id)
{
	const struct limit_config *limit = &build->config->limits[id];

	if (build->context->shunt_module < 0 || !chip_can_wait_for(build, id))
		return note(build, comparator->name, "A", UNKNOWN, 0);

	/* A fast stage is there to beat the scan period, so it waits for its delay alone. */
	bool fast = id == LIMIT_CHARGE_OVERCURRENT_FAST || id == LIMIT_DISCHARGE_OVERCURRENT_FAST;
	double delay_ms = fast ? limit->delay_ms / FASTEST_CLOCK : after_core_ms(build, id);
	bool coarse = delay_ms > OC_DGL_STEPS * OC_FINE_STEP_MS;
	unsigned step_ms = coarse ? OC_COARSE_STEP_MS : OC_FINE_STEP_MS;
	unsigned steps = (unsigned)CLAMP(ceil(delay_ms / step_ms), OC_LEAST_STEPS, OC_DGL_STEPS);

	mp2797_set_field(build->settings, comparator->delay_reg, comparator->delay_field,
			 steps | (coarse ? OC_DGL_RNG : 0));
	return note(build, comparator->name, "A",
		    set_current_threshold(build, comparator, limit->trip, afe_backstop(build->config, id)),
		    steps * step_ms);
}

/* `option` is the threshold's, and the delay's follows it. */
static bool set_short_circuit(struct build *build, const struct comparator *comparator, enum mp2797_option option,
			      enum limit_id slow, enum limit_id fast)
{
	const struct config *config = build->config;
	const struct chain_config *chain = build->context->chain;

	/* Without a known shunt, MOSFETs keep the threshold that the chip powers up with. */
	if (build->context->shunt_module < 0)
		return build->context->drives_fets;

	double trip_a = fmax(fmax(config->limits[slow].trip, config->limits[fast].trip), 0);
	double wanted_a = chain->options[option];
	unsigned steps = (mp2797_option(chain, option + 1) - SC_LEAST_US + SC_STEP_US - 1) / SC_STEP_US;

	if (!known(wanted_a)) {
		wanted_a = SHORT_CIRCUIT_FACTOR * fmax(afe_backstop(config, slow), afe_backstop(config, fast));
		/* The steps are coarse, and rounding must not bring this stage within the reach of ripple. */
		trip_a = fmax(trip_a, RIPPLE_PEAK_FACTOR * config->limits[slow].trip);
	}
	if (!known(wanted_a))
		wanted_a = INFINITY;

	mp2797_set_field(build->settings, comparator->delay_reg, comparator->delay_field, steps);
	return note(build, comparator->name, "A", set_current_threshold(build, comparator, trip_a, wanted_a),
		    (SC_LEAST_US + steps * SC_STEP_US) / 1000.0);
}

static void build_currents(struct build *build, uint32_t suspended)
{
	static const struct flow {
		enum limit_id slow, fast;
		enum mp2797_option short_circuit;
	} flows[] = {
		{ LIMIT_DISCHARGE_OVERCURRENT, LIMIT_DISCHARGE_OVERCURRENT_FAST, OPT_SHORT_CIRCUIT_A },
		{ LIMIT_CHARGE_OVERCURRENT, LIMIT_CHARGE_OVERCURRENT_FAST, OPT_CHARGE_SHORT_CIRCUIT_A },
	};
	struct mp2797_settings *settings = build->settings;
	bool reversed = mp2797_is_reversed(build->context);
	const struct flow *discharge = &flows[reversed], *charge = &flows[!reversed];
	/* There is one charge stage, which serves the slow limit if it can wait that long. */
	enum limit_id charge_limit = chip_can_wait_for(build, charge->slow) ? charge->slow : charge->fast;
	unsigned over = 0, shorts = 0;

	over |= set_overcurrent(build, &oc1, discharge->slow) ? OC1_DCHG_ENABLES : 0;
	over |= set_overcurrent(build, &oc2, discharge->fast) ? OC2_DCHG_ENABLES : 0;
	over |= set_overcurrent(build, &oc_charge, charge_limit) ? OC_CHG_ENABLES : 0;
	if (set_short_circuit(build, &sc, discharge->short_circuit, discharge->slow, discharge->fast))
		shorts |= SC_DCHG_ENABLES;
	if (set_short_circuit(build, &sc_charge, charge->short_circuit, charge->slow, charge->fast))
		shorts |= SC_CHG_ENABLES;

	/* A comparator left running with one MOSFET on uses up its capped delay, and trips as soon as it may. */
	mp2797_set_field(settings, REG_OCFT_CTRL, OCFT_ENABLES, suspended & FT_OVERCURRENT ? 0 : over);
	mp2797_set_field(settings, REG_OCFT_CTRL, CURRENT_INT_TYPES, INT_TYPES_RISING);
	mp2797_set_field(settings, REG_SCFT_CTRL, SCFT_ENABLES, shorts);
	mp2797_set_field(settings, REG_SCFT_CTRL, CURRENT_INT_TYPES, INT_TYPES_RISING);
}

/* Thermistors that share a threshold. */
struct sensors {
	const struct thermistor_config *list[MODULE_MAX_TEMPERATURES];
	size_t count;
	unsigned pins; /* their bits in NTC_CFG */
};

/* Unlike thermistors get the threshold of the one that reaches it last. Hot is at or below a code, cold above it. */
static void set_ntc_threshold(struct build *build, const char *name, uint8_t reg, const struct sensors *sensors,
			      double trip_c, double backstop_c)
{
	bool cold = reg == REG_NTCC_UTHR_DSG || reg == REG_NTCC_UTHR_CHG;
	double steps = UNKNOWN;

	for (size_t i = 0; known(trip_c) && i < sensors->count; i++) {
		double own = steps_beyond(thermistor_ratio(sensors->list[i], trip_c),
					  thermistor_ratio(sensors->list[i], backstop_c), 1.0 / MONITOR_STEPS, cold);

		steps = cold ? fmax(steps, own) : fmin(steps, own);
	}
	note(build, name, "C", known(steps) ? backstop_c : UNKNOWN, 0);
	if (!known(steps))
		steps = cold ? MONITOR_STEPS : 1;
	mp2797_set_field(build->settings, reg, MONITOR_VALUE, (unsigned)CLAMP(steps, 1, MONITOR_STEPS) - 1);
}

static void build_thermistors(struct build *build, uint32_t suspended)
{
	static const struct {
		const char *name;
		enum limit_id limit;
		uint8_t reg;
	} stages[] = {
		{ "hot in discharge", LIMIT_DISCHARGE_OVERTEMPERATURE, REG_NTCC_OTHR_DSG },
		{ "cold in discharge", LIMIT_DISCHARGE_UNDERTEMPERATURE, REG_NTCC_UTHR_DSG },
		{ "hot in charge", LIMIT_CHARGE_OVERTEMPERATURE, REG_NTCC_OTHR_CHG },
		{ "cold in charge", LIMIT_CHARGE_UNDERTEMPERATURE, REG_NTCC_UTHR_CHG },
	};
	struct mp2797_settings *settings = build->settings;
	const struct chain_config *chain = build->context->chain;
	const struct module_config *module = chain->modules;
	double board_c = chain->options[OPT_BOARD_OVERTEMPERATURE_C];
	struct sensors cells = { 0 }, board = { 0 };

	for (size_t i = 0; i < module->n_temperatures; i++) {
		cells.list[cells.count++] = module->temperatures[i].thermistor;
		cells.pins |= NTC_EN(module->temperatures[i].input);
	}
	for (const struct aux_config *aux = module->aux; aux < module->aux + module->n_aux; aux++) {
		if (aux->type == AUX_TEMPERATURE) {
			board.list[board.count++] = aux->thermistor;
			board.pins |= NTC_EN(aux->pin) | NTC_TYPE_PCB(aux->pin);
		}
	}

	for (size_t i = 0; i < ARRAY_SIZE(stages); i++) {
		/* A chip that mistakes the direction gets the wider limits, the first two, for both. */
		enum limit_id limit = stages[mp2797_is_reversed(build->context) ? i % 2 : i].limit;

		set_ntc_threshold(build, stages[i].name, stages[i].reg, &cells, build->config->limits[limit].trip,
				  undelayed_backstop(build, limit, FT_NTC));
	}
	set_ntc_threshold(build, "board hot", REG_NTCM_OTHR, &board, board_c, board_c);
	mp2797_set_field(settings, REG_NTCC_UTHR_CHG, TEMPERATURE_HYST, NTC_HYSTERESIS);
	mp2797_set_field(settings, REG_NTCM_OTHR, TEMPERATURE_HYST, NTC_HYSTERESIS);
	mp2797_set_bits(settings, REG_NTC_CLR, PCB_MNTR_STS_SEL, true);

	mp2797_set_field(settings, REG_NTC_CFG, NTC_PINS, cells.pins | board.pins);
	mp2797_set_bits(settings, REG_NTC_CFG, NTC3_PD_EN, mp2797_option(chain, OPT_NTC3_PULLDOWN));
	mp2797_set_bits(settings, REG_NTC_CFG, NTC4_PD_EN, mp2797_option(chain, OPT_NTC4_PULLDOWN));
	mp2797_set_bits(settings, REG_NTC_CFG, NTCB_DYNAMIC_ON, !mp2797_option(chain, OPT_NTC_BIAS_ALWAYS));
	mp2797_set_bits(settings, REG_NTC_CFG, NTC_CELL_HOT_FAULT_EN, !(suspended & FT_NTC_HOT));
	mp2797_set_bits(settings, REG_NTC_CFG, NTC_CELL_COLD_FAULT_EN, !(suspended & FT_NTC_COLD));
	mp2797_set_bits(settings, REG_NTC_CFG, PCB_MNTR_FAULT_EN, true);
}

static void build_die(struct build *build)
{
	double trip_c = build->config->limits[LIMIT_DIE_OVERTEMPERATURE].trip;
	double wanted_c = fmax(fmin(undelayed_backstop(build, LIMIT_DIE_OVERTEMPERATURE, FT_DIE_TEMP), DIE_HIGHEST_C),
			       DIE_LOWEST_C);
	double steps = steps_beyond(trip_c - DIE_OFFSET_C, wanted_c - DIE_OFFSET_C, DIE_MONITOR_STEP_C, true);

	mp2797_set_field(build->settings, REG_DIE_OT, MONITOR_VALUE, (unsigned)fmin(steps, MONITOR_STEPS - 1));
	mp2797_set_field(build->settings, REG_DIE_OT, TEMPERATURE_HYST, DIE_HYSTERESIS);
	mp2797_set_bits(build->settings, REG_DIE_CFG, DIE_TEMP_DIG_EN | DIE_TEMP_DIG_FAULT_EN, true);
	note(build, "die hot", "C", steps * DIE_MONITOR_STEP_C + DIE_OFFSET_C, 0);
}

void mp2797_backstop_build(struct mp2797_settings *settings, const struct afe_context *context, uint32_t suspended)
{
	struct build build = { settings, context, context->config };

	/* The chip never reconnects by itself, and at idle current it applies the wider temperature limits. */
	mp2797_set_bits(settings, REG_FT_REC, FT_REC_AUTOMATIC, false);
	mp2797_set_bits(settings, REG_FT0_CFG, CELL_UV_REC | CELL_OV_REC | NTC_STBY_MODES, false);

	build_voltages(&build, suspended);
	build_currents(&build, suspended);
	build_thermistors(&build, suspended);
	build_die(&build);
	mp2797_set_bits(settings, REG_SELF_CFG, RAIL_AND_ADC_CHECKS | OTP_CRC_EN | V3P3_VDD_FAULT_EN | OTP_FAULT_EN,
			true);
	mp2797_set_bits(settings, REG_SELF_CFG, OPEN_WIRE_FAULT_EN, false);

	/* Monitoring goes on with the MOSFETs off, and at one pace in every mode, so that each delay has one length. */
	mp2797_set_field(settings, REG_STB_CFG, STBY_MONITOR_CFG, 0);
	mp2797_set_bits(settings, REG_SAFE_CFG, ACTIVE_MONITOR_CFG, false);
	mp2797_set_bits(settings, REG_SAFE_CFG, PROTECT_IN_SAFE_CFG | SAFE_SCOC_EN, true);
}

static void warn_of_cell_delay(const struct build *build, enum limit_id limit, const char *key,
			       struct afe_warnings *warnings)
{
	double longest_ms = field_max(CELL_DG) * MONITOR_PERIOD_MS;

	if (build->config->limits[limit].delay_ms > 0 && after_core_ms(build, limit) > longest_ms)
		warnings->add(
			warnings, key,
			"the mp2797 cannot wait for this delay and two scan periods, so its own limit moves out to "
			"%.2f V, where it opens the MOSFETs after %.1f s",
			afe_gross_backstop(build->config, limit), longest_ms / 1000);
}

static void warn_of_current_delay(const struct build *build, enum limit_id limit, const char *key,
				  struct afe_warnings *warnings)
{
	if (known(build->config->limits[limit].trip) && !chip_can_wait_for(build, limit))
		warnings->add(
			warnings, key,
			"the mp2797 cannot wait longer than %.0f ms for a current, so only bmsd guards this limit",
			floor(OC_DGL_STEPS * OC_COARSE_STEP_MS * FASTEST_CLOCK));
}

void mp2797_warn(const struct config *config, const struct string_config *string, const struct chain_config *chain,
		 struct afe_warnings *warnings)
{
	const struct build build = { .config = config };

	if (string->switching.type != SWITCH_AFE_FETS || &string->chains[string->switching.chain] != chain)
		return;

	warn_of_cell_delay(&build, LIMIT_CELL_OVERVOLTAGE, "limits.cell_overvoltage", warnings);
	warn_of_cell_delay(&build, LIMIT_CELL_UNDERVOLTAGE, "limits.cell_undervoltage", warnings);
	if (config->limits[LIMIT_DIE_OVERTEMPERATURE].trip >= DIE_HIGHEST_C &&
	    config->limits[LIMIT_DIE_OVERTEMPERATURE].delay_ms > 0)
		warnings->add(warnings, "limits.die_overtemperature",
			      "from %d C on, the mp2797 opens the MOSFETs for a hot die without any delay",
			      DIE_HIGHEST_C);
	if (string->current.type != CURRENT_AFE || &string->chains[string->current.chain] != chain)
		return;

	warn_of_current_delay(&build, LIMIT_CHARGE_OVERCURRENT, "limits.charge_overcurrent", warnings);
	warn_of_current_delay(&build, LIMIT_DISCHARGE_OVERCURRENT, "limits.discharge_overcurrent", warnings);
	warn_of_current_delay(&build, LIMIT_DISCHARGE_OVERCURRENT_FAST, "limits.discharge_overcurrent_fast", warnings);
}
