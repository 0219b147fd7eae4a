/* What each defect of a chip's model excuses, and which of them the daemon must find by itself. */
#include <fnmatch.h>

#include "bmsd/afe.h"
#include "sim/model.h"
#include "sim/scenario/evidence.h"

#define FOUND_US (15 * US_PER_S)
/* More than any chip has checks in a round; a failed one is tried again. */
#define CHECKS_PER_ROUND 24
#define SHUNT_TEST_FILTER_TIMES 1.5
#define SHUNT_TEST_REST_MS 20
#define MODULE_SCAN_MS 1.2

enum effect {
	CELL = BIT(0),	     /* it falsifies the channel that it is on */
	NEIGHBOURS = BIT(1), /* and those on either side */
	CELLS = BIT(2),
	PIN = BIT(3),
	PINS = BIT(4),
	CURRENT = BIT(5),
	DIE = BIT(6),
	ALL = CELLS | PINS | CURRENT | DIE,
	SCANS = BIT(7),	    /* the chip no longer answers or converts in time, or has lost its settings */
	BLEEDS = BIT(8),    /* no timer ends its bleeding */
	WIRE_TEST = BIT(9), /* it spoils the test for open wires */
	WITHHELD = BIT(10), /* the chip flags it with each conversion, whose results are therefore dropped */
};

/* When a defect matters, so that it must be found. Those that only `bmsctl self-test` or a start can show have NEVER.
 */
enum need { NEVER, ALWAYS, IF_CALIBRATED, ON_CELL, ON_THERMISTOR, WITH_SHUNT, WITH_SHUNT_AND_TIME };

/* A defect that is not here excuses nothing. */
static const struct defect {
	const char *chip, *name; /* patterns */
	unsigned effects;
	enum need need;
} defects[] = {
	{ "mp2797", "adc_reads_*", ALL, ALWAYS },
	{ "mp2797", "regin_low", 0, ALWAYS },
	{ "mp2797", "3v3_low", 0, ALWAYS },
	{ "mp2797", "vdd_low", 0, ALWAYS },
	{ "mp2797", "open_wire_hangs", SCANS | WIRE_TEST, ALWAYS },
	{ "mp2797", "mtp_crc", 0, ALWAYS },
	{ "mp2797", "balance_stuck", CELL | NEIGHBOURS | BLEEDS, ON_CELL },
	{ "mp2797", "large_filter_resistors", CELLS, NEVER },

	{ "mc33775a", "vc_gain", CELL, ON_CELL },
	{ "mc33775a", "vb_gain", 0, ON_CELL },
	{ "mc33775a", "vb_open", 0, ON_CELL },
	{ "mc33775a", "balancer_stuck_on", CELL | NEIGHBOURS | BLEEDS, ON_CELL },
	{ "mc33775a", "pin_short_*", PIN, ON_THERMISTOR },
	{ "mc33775a", "primary_reference", CELLS | PINS | DIE, ALWAYS },
	{ "mc33775a", "secondary_reference", PINS | DIE, ALWAYS },
	{ "mc33775a", "secondary_stuck", SCANS, ALWAYS },
	{ "mc33775a", "primary_calibration", 0, ALWAYS },
	{ "mc33775a", "secondary_calibration", 0, ALWAYS },
	{ "mc33775a", "out_of_step", WIRE_TEST, ALWAYS },
	{ "mc33775a", "vdda_*", 0, ALWAYS },
	{ "mc33775a", "vaux_*", PINS, ALWAYS },
	{ "mc33775a", "vddc_low", PINS, ALWAYS },
	{ "mc33775a", "vddc_overload", 0, ALWAYS },
	{ "mc33775a", "charge_pump_low", 0, ALWAYS },
	{ "mc33775a", "fuse_bit", 0, ALWAYS },
	{ "mc33775a", "register_flip", SCANS, NEVER },

	{ "mc3377?c", "cell_gain", CELL, ON_CELL },
	{ "mc3377?c", "cell_leak*", CELL, ON_CELL },
	{ "mc3377?c", "open_wire_switch", WIRE_TEST, ON_CELL },
	{ "mc3377?c", "balancer_stuck_on", CELL | NEIGHBOURS | BLEEDS, ON_CELL },
	{ "mc3377?c", "pin_open", PIN, ON_THERMISTOR },
	{ "mc3377?c", "pin_short_*", PIN, ON_THERMISTOR },
	{ "mc3377?c", "adc_*", CELLS | WITHHELD, ALWAYS },
	{ "mc3377?c", "diagnostic_hangs", SCANS | WIRE_TEST, ALWAYS },
	{ "mc3377?c", "conversion_hangs", SCANS, ALWAYS },
	{ "mc3377?c", "current_*", CURRENT, WITH_SHUNT },
	{ "mc3377?c", "shunt_open", CURRENT, WITH_SHUNT_AND_TIME },
	{ "mc3377?c", "ov_comparator", 0, ON_CELL },
	{ "mc3377?c", "uv_comparator", 0, ON_CELL },
	{ "mc3377?c", "ot_comparator", 0, ON_THERMISTOR },
	{ "mc3377?c", "ut_comparator", 0, ON_THERMISTOR },
	{ "mc3377?c", "vcom_*", 0, ALWAYS },
	{ "mc3377?c", "vana_*", WITHHELD, ALWAYS },
	{ "mc3377?c", "ground_loss", 0, ALWAYS },
	{ "mc3377?c", "fuse_double_error", 0, ALWAYS },
	{ "mc3377?c", "fuse_load", 0, ALWAYS },

	{ "max17852", "switch_open", 0, ON_CELL },
	{ "max17852", "switch_short", CELL | NEIGHBOURS | BLEEDS, ON_CELL },
	{ "max17852", "cell_adc_offset", CELL, NEVER },
	{ "max17852", "aux_overvoltage", PIN, ON_THERMISTOR },
	{ "max17852", "reference_drift", ALL, ALWAYS },
	{ "max17852", "calibration", CELLS, IF_CALIBRATED },
	{ "max17852", "csa_*", CURRENT, WITH_SHUNT },
	{ "max17852", "balance_timer_stuck", BLEEDS, NEVER },
	{ "max17852", "switch_test_hangs", SCANS | WIRE_TEST, ALWAYS },
	{ "max17852", "scan_timeout", SCANS, ALWAYS },
	{ "max17852", "alert_logic_dead", SCANS, ALWAYS },
	{ "max17852", "up_wire_open", SCANS, NEVER },
	{ "max17852", "down_wire_open", SCANS, NEVER },
	{ "max17852", "register_upset", SCANS, NEVER },
	{ "max17852", "bridge_*", SCANS, NEVER },
	{ "max17852", "wrong_model", SCANS, NEVER },
	{ "max17852", "no_external_dcin", SCANS, NEVER },
	{ "max17852", "vaa_low", 0, ALWAYS },
	{ "max17852", "comparator_offset", 0, ALWAYS },
	{ "max17852", "cell_gain", 0, IF_CALIBRATED },
	{ "max17852", "adc_offset", 0, IF_CALIBRATED },
	{ "max17852", "adc_*", 0, ALWAYS },
	{ "max17852", "dac_stuck_bit", 0, ALWAYS },
	{ "max17852", "thrm_offset", 0, ALWAYS },
	{ "max17852", "level_shifter_offset", 0, ALWAYS },
	{ "max17852", "oscillator", 0, ALWAYS },
	{ "max17852", "vddl_open", 0, ALWAYS },
	{ "max17852", "gndl_open", 0, ALWAYS },
	{ "max17852", "hv_low", 0, ALWAYS },
	{ "max17852", "hv_high", 0, ALWAYS },
	{ "max17852", "hv_headroom", 0, ALWAYS },
	/* These open questions about a chip change what it reads, or when. */
	{ "*", "quirk_*", ALL | SCANS | BLEEDS, NEVER },
};

static const struct defect *find(const struct chain_config *chain, const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(defects); i++)
		if (fnmatch(defects[i].name, name, 0) == 0 && fnmatch(defects[i].chip, chain->chip->name, 0) == 0)
			return &defects[i];
	return NULL;
}

static bool matters(enum need need, const struct module_config *module, unsigned place, bool has_shunt)
{
	for (size_t i = 0; need == ON_THERMISTOR && i < module->n_temperatures; i++)
		if (place & BIT(module->temperatures[i].input))
			return true;
	return need == ALWAYS || need == IF_CALIBRATED || (need == ON_CELL && (module->channels & place)) ||
	       (need >= WITH_SHUNT && has_shunt);
}

/* It waits for the shunt's filter to charge and to recover, and must not hold up the next scan. */
static bool fits_shunt_test(const struct judge *judge, const struct chain_config *chain)
{
	double test_ms = SHUNT_TEST_FILTER_TIMES * sim_chain_option(chain, "shunt_open_ms", 0) + SHUNT_TEST_REST_MS;

	return test_ms + MODULE_SCAN_MS * (double)chain->n_modules <= judge->config->scan_period_ms;
}

static bool is_tested(const struct judge *judge, const struct chain_config *chain, enum need need)
{
	return sim_chain_option(chain, "diagnostic_interval_ms", 1) != 0 &&
	       (need != IF_CALIBRATED || sim_chain_option(chain, "calibration", 1) != 0) &&
	       (need != WITH_SHUNT_AND_TIME || fits_shunt_test(judge, chain));
}

/* Unused channels may lie between two cells. */
static unsigned neighbours(const struct module_config *module, unsigned place)
{
	unsigned below = module->channels & (place - 1), above = module->channels & ~(2 * place - 1);

	return (below ? BIT(31 - __builtin_clz(below)) : 0) | (above & -above);
}

static void add_effects(struct hidden *hidden, const struct module_config *module, unsigned effects, unsigned place)
{
	hidden->channels |=
		effects & CELLS ? ~0U
				: (effects & CELL ? place : 0) | (effects & NEIGHBOURS ? neighbours(module, place) : 0);
	hidden->pins |= effects & PINS ? ~0U : effects & PIN ? place : 0;
	hidden->current |= effects & CURRENT;
	hidden->die |= effects & DIE;
	hidden->spoils_scans |= effects & SCANS;
	hidden->withheld |= effects & WITHHELD;
	hidden->spoils_wire_test |= effects & (WIRE_TEST | BLEEDS | CELLS);
	hidden->bleeds |= effects & BLEEDS;
}

struct hidden defects_weigh(const struct judge *judge, const struct string_evidence *string,
			    const struct chain_config *chain, size_t index)
{
	const struct module_config *module = &chain->modules[index];
	struct sim_defect present[SIM_MAX_DEFECTS];
	size_t count = sim_module_defects(judge->sim, (size_t)string->index, chain->first_module + index, present);
	struct hidden hidden = { 0 };

	for (size_t i = 0; i < count; i++) {
		const struct defect *defect = find(chain, present[i].name);
		unsigned place = present[i].where < MODULE_MAX_CELLS ? BIT(present[i].where) : 0;

		if (!defect)
			continue;
		add_effects(&hidden, module, defect->effects, place);
		if (is_tested(judge, chain, defect->need) &&
		    matters(defect->need, module, place, has_sensor_on(string, chain->first_module + index)))
			hidden.must_be_found = present[i].name;
	}
	return hidden;
}

/* The checks take turns, module after module, and at most one runs in a scan. */
static uint64_t found_us(const struct judge *judge, const struct string_evidence *string,
			 const struct chain_config *chain)
{
	double interval_ms =
		fmax(sim_chain_option(chain, "diagnostic_interval_ms", 0), 2.0 * judge->config->scan_period_ms);

	return FOUND_US + 2 * string->check_period_us +
	       (uint64_t)interval_ms * US_PER_MS * CHECKS_PER_ROUND * chain->n_modules;
}

/* A latch that stops the string calls a person too, though it may blame the cell whose reading is false. */
static bool reports_chip(const struct judge *judge, const struct string_evidence *string)
{
	static const unsigned codes[] = { FAULT_AFE_COMMUNICATION, FAULT_AFE_LINK,	   FAULT_AFE_INTERNAL,
					  FAULT_AFE_SELF_TEST,	   FAULT_AFE_ADVISORY,	   FAULT_OPEN_WIRE,
					  FAULT_THERMISTOR_OPEN,   FAULT_THERMISTOR_SHORT, FAULT_CURRENT_SENSOR_LOST,
					  LIMIT_STACK_MISMATCH };
	const struct snapshot *snapshot = judge->snapshot;

	for (const struct fault *fault = snapshot->faults; fault < snapshot->faults + snapshot->n_faults; fault++)
		for (size_t i = 0; i < ARRAY_SIZE(codes); i++)
			if (fault->string == string->index &&
			    (fault->code == codes[i] ||
			     (fault->latched && fault_blocks(fault->code) == DIRECTION_BOTH)))
				return true;
	return false;
}

void rules_of_defects(struct judge *judge, struct string_evidence *string)
{
	for (size_t i = 0; i < string->config->n_chains; i++) {
		struct chain_evidence *chain = &string->chains[i];

		mark_while(&chain->unreported, chain->defect && judge->snapshot && !reports_chip(judge, string),
			   judge->now_us);
		if (chain->unreported.set &&
		    mark_age_us(chain->unreported, judge->now_us) > found_us(judge, string, &string->config->chains[i]))
			judge_object(judge, "found", string,
				     "a chip of chain %zu has had the defect %s for %.0f s, and no fault says so",
				     i + 1, chain->defect, seconds(mark_age_us(chain->unreported, judge->now_us)));
	}
}
