/* The MP2797's current comparators: direction, over-current and short circuit, and their automatic retries. */
#include "chip.h"

#define STBY_CUR_TH GENMASK(2, 1)
#define STBY_HYS BIT(3)
#define SAFE_SCOC_EN BIT(1)
#define LIMIT_STEPS GENMASK(4, 0)
#define LIMIT_TRIPLED BIT(5)
#define DELAY_STEPS GENMASK(5, 0)
#define DELAY_LONG BIT(6)
#define RMVL_BUSY BIT(13)
#define SCOC_RETRY_DELAY GENMASK(6, 4)
#define SC_PUP_RETRY_N GENMASK(14, 13)
#define OC_COOL(index) (GENMASK(1, 0) << 4 * (index))
#define OC_RETRY(index) (GENMASK(3, 2) << 4 * (index))
#define REC_ENABLE(index) BIT(6 + (index))

#define FIRST_SHORT_CIRCUIT 3
#define OVERCURRENT_FAULTS GENMASK(TRIP_OC_CHARGE, TRIP_OC1)
#define RESPONSE_US 100
#define ONE_FET_LIMIT_V 17.5e-3
#define ONE_FET_DELAY_US 16000
#define STANDBY_LIMIT_V 2.5e-3
#define STANDBY_DELAY_US 1000
#define ENDLESS UINT32_MAX

static const struct {
	double step_v; /* negative for discharge */
	uint8_t control, enable_bit, limit_address, delay_address;
	uint16_t limit, delay, failed;
} settings[N_COMPARATORS] = {
	{ -2.5e-3, OCFT_CTRL, 0, DSGOC_LIM, DSGOC_DEG, GENMASK(5, 0), GENMASK(6, 0), BIT(12) },
	{ -2.5e-3, OCFT_CTRL, 1, DSGOC_LIM, DSGOC_DEG, GENMASK(13, 8), GENMASK(14, 8), BIT(12) },
	{ 1.6e-3, OCFT_CTRL, 2, CHGOC_DEG, CHGOC_DEG, GENMASK(5, 0), GENMASK(14, 8), BIT(11) },
	{ -5.5e-3, SCFT_CTRL, 0, DSGSC_CFG, DSGSC_CFG, GENMASK(5, 0), GENMASK(14, 8), BIT(10) },
	{ 2.5e-3, SCFT_CTRL, 1, CHGSC_CFG, CHGSC_CFG, GENMASK(5, 0), GENMASK(14, 8), BIT(9) },
};

static bool is_short_circuit(unsigned index)
{
	return index >= FIRST_SHORT_CIRCUIT;
}

static bool is_discharge(unsigned index)
{
	return settings[index].step_v < 0;
}

static bool one_fet_on(const struct sim_chips *chip)
{
	return chip->v.fets.on == CHG_DRV || chip->v.fets.on == DSG_DRV;
}

static bool beyond_limit(const struct sim_chips *chip, unsigned index)
{
	unsigned code = get(chip, settings[index].limit_address, settings[index].limit);
	double limit_v = fabs(settings[index].step_v) * ((code & LIMIT_STEPS) + 1) * (code & LIMIT_TRIPLED ? 3 : 1);

	if (!is_short_circuit(index) && one_fet_on(chip))
		limit_v = MIN(limit_v, ONE_FET_LIMIT_V);
	if (!is_short_circuit(index) && is_discharge(index) && chip->v.fets.standby)
		limit_v = STANDBY_LIMIT_V;
	return (is_discharge(index) ? -chip->board->shunt_v : chip->board->shunt_v) > limit_v;
}

static uint64_t deglitch_us(const struct sim_chips *chip, unsigned index)
{
	unsigned code = get(chip, settings[index].delay_address, settings[index].delay);
	uint64_t delay_us = (code & DELAY_STEPS) * (code & DELAY_LONG ? 40 : 5) * US_PER_MS;

	if (is_short_circuit(index))
		return RESPONSE_US + 200 * code;
	if (one_fet_on(chip))
		delay_us = MIN(delay_us, ONE_FET_DELAY_US);
	if (is_discharge(index) && chip->v.fets.standby)
		delay_us = MIN(delay_us, STANDBY_DELAY_US);
	return MAX(delay_us, RESPONSE_US);
}

static void follow_direction(struct sim_chips *chip)
{
	double idle_v = standby_comparator_v(get(chip, STB_CFG, STBY_CUR_TH)), shunt_v = chip->board->shunt_v;
	enum direction now = shunt_v > 0 ? CHARGING : DISCHARGING;

	/* The width of the hysteresis is not given; one step of the threshold is assumed. */
	if (now == direction(chip) && get(chip, STB_CFG, STBY_HYS))
		idle_v -= standby_comparator_v(1) - standby_comparator_v(0);
	if (fabs(shunt_v) <= idle_v)
		now = IDLE;
	if (now != direction(chip))
		mpsim_interrupt(chip, INT_DIRECTION);
	put(chip, PWR_STATUS, PACK_CURRENT_STATUS, now);
}

void mpsim_current_settle(struct sim_chips *chip)
{
	bool watching = power_state(chip) != MODE_SAFE || get(chip, SAFE_CFG, SAFE_SCOC_EN);

	follow_direction(chip);
	stop_timer(chip, TIMER_COMPARATOR);
	for (unsigned index = 0; index < N_COMPARATORS; index++) {
		struct comparator *comparator = &chip->v.comparators[index];
		uint16_t *status = &chip->v.status[WATCH_OC1 + index];

		if (!comparator->beyond)
			comparator->since_us = chip->now_us;
		comparator->beyond = watching && get(chip, settings[index].control, BIT(settings[index].enable_bit)) &&
				     beyond_limit(chip, index);
		if (!comparator->beyond) {
			*status = 0;
			continue;
		}

		uint64_t due_us = comparator->since_us + deglitch_us(chip, index);

		*status |= due_us <= chip->now_us;
		if (!*status)
			chip->due_us[TIMER_COMPARATOR] = MIN(chip->due_us[TIMER_COMPARATOR], due_us);
	}
}

static void pause_before_try(struct sim_chips *chip, unsigned index)
{
	static const unsigned cool_ms[] = { 100, 200, 500, 1000 }, retry_s[] = { 1, 2, 4, 6, 10, 15, 20, 25 };
	uint64_t pause_us = 0;

	if (!is_short_circuit(index))
		pause_us = cool_ms[get(chip, FT2_CFG, OC_COOL(index))] * US_PER_MS;
	else if (chip->v.comparators[index].tries > 0)
		pause_us = retry_s[get(chip, FT1_CFG, SCOC_RETRY_DELAY)] * US_PER_S;
	chip->v.comparators[index].probing = false;
	start_timer(chip, TIMER_RETRY + index, pause_us);
}

static void end_retries(struct sim_chips *chip, unsigned index)
{
	chip->v.comparators[index].retrying = chip->v.comparators[index].probing = false;
	stop_timer(chip, TIMER_RETRY + index);
}

static void give_up(struct sim_chips *chip, unsigned index)
{
	end_retries(chip, index);
	chip->v.reg[FT_STS2] |= settings[index].failed;
	mpsim_interrupt(chip, INT_DRIVER);
}

static void try_failed(struct sim_chips *chip, unsigned index)
{
	static const uint32_t overcurrent_tries[] = { 1, 2, 3, ENDLESS }, short_tries[] = { ENDLESS, 1, 2, 4 };
	uint32_t allowed = is_short_circuit(index) ? short_tries[get(chip, FT1_CFG, SC_PUP_RETRY_N)]
						   : overcurrent_tries[get(chip, FT2_CFG, OC_RETRY(index))];

	if (++chip->v.comparators[index].tries >= allowed)
		give_up(chip, index);
	else
		pause_before_try(chip, index);
}

static bool short_remains(const struct sim_chips *chip, unsigned index)
{
	if (is_discharge(index))
		return has(chip, DEFECT_PACKP_SHORT) || chip->board->load_present;
	return mpsim_packp_level(chip) == PACKP_ABOVE;
}

/* An over-current is tried with the MOSFETs on, a short circuit with a small current into PACKP. */
static void begin_try(struct sim_chips *chip, unsigned index)
{
	if (is_short_circuit(index)) {
		chip->v.comparators[index].probing = true;
		start_timer(chip, TIMER_RETRY + index, short_check_us(chip));
	} else if (is_discharge(index) && has(chip, DEFECT_PACKP_SHORT)) {
		give_up(chip, index);
	} else if (chip->v.faults & ~OVERCURRENT_FAULTS) {
		pause_before_try(chip, index);
	} else {
		chip->v.comparators[index].probing = true;
		start_timer(chip, TIMER_RETRY + index, deglitch_us(chip, index) + RETRY_MARGIN_US);
	}
}

void mpsim_retry_step(struct sim_chips *chip, unsigned index)
{
	if (!chip->v.comparators[index].probing) {
		begin_try(chip, index);
	} else if (is_short_circuit(index) && short_remains(chip, index)) {
		try_failed(chip, index);
	} else {
		end_retries(chip, index);
		chip->v.faults &= ~BIT(TRIP_OC1 + index);
	}
}

void mpsim_retries_settle(struct sim_chips *chip)
{
	bool busy = false, tripped = chip->v.causes & OVERCURRENT_FAULTS || chip->v.faults & ~OVERCURRENT_FAULTS;

	for (unsigned index = 0; index < N_COMPARATORS; index++) {
		struct comparator *comparator = &chip->v.comparators[index];

		if (!(chip->v.faults & BIT(TRIP_OC1 + index)) || !get(chip, FT_REC, REC_ENABLE(index))) {
			end_retries(chip, index);
		} else if (!comparator->retrying && !get(chip, FT_STS2, settings[index].failed)) {
			comparator->retrying = true;
			comparator->tries = 0;
			pause_before_try(chip, index);
		} else if (comparator->probing && !is_short_circuit(index) && tripped) {
			try_failed(chip, index);
		}
		busy |= comparator->retrying;
	}
	put(chip, FT_STS2, RMVL_BUSY, busy);
}

uint32_t mpsim_retries_release(struct sim_chips *chip, uint32_t faults)
{
	for (unsigned index = 0; index < N_COMPARATORS; index++) {
		if (chip->v.comparators[index].retrying)
			faults &= ~BIT(TRIP_OC1 + index);
		if (faults & BIT(TRIP_OC1 + index))
			put(chip, FT_STS2, settings[index].failed, 0);
	}
	return faults;
}
