/* The MP2797's other pins: GPIOs, PACKP with load and charger detection, and WDT with its watchdog. */
#include "chip.h"

#define GPIO_IO(gpio) BIT(4 * (gpio))
#define GPIO_TYPE(gpio) BIT(4 * (gpio) + 1)
#define GPIO_PUP(gpio) BIT(4 * (gpio) + 2)
#define GPIO3_FSEL BIT(11)
#define GPIO3 2
#define GPIOHV1 3
#define GPIOHV1_HZ BIT(4)
#define GPIO1_HV_CFG BIT(10)
#define GPIO_HIGH_V 3.3

/* Detector 0 is for a load and 1 for a charger. LOAD_CHARGER_CFG has them the other way round. */
#define DETECTOR_ENABLED(index) BIT(index)
#define DETECTOR_SETTLING(index) BIT(2 + (index))
#define DETECTOR_ENGAGED(index) BIT(4 + (index))
#define DETECTOR_FAILED(index) BIT(12 + (index))
#define DETECTOR_FOUND(index) BIT(14 + (index))
#define DETECTOR_ENABLE(index) BIT(2 - (index))
#define DETECTOR_DONE(index) BIT(4 - (index))
#define CHG_LD_CLR BIT(0)
#define T_PLUGIN_PRECHARGE_MAX GENMASK(10, 8)
#define PACKP_CMP_EN BIT(15)
#define PACKP_ABOVE_V 0.27
#define PACKP_BELOW_V 1.6

#define WDT_BARKED BIT(0)
#define WDT_BITE BIT(1)
#define WDT_COM_CTRL BIT(0)
#define WDT_BARK_CFG GENMASK(8, 2)
#define WDT_BITE_CFG GENMASK(15, 9)
#define WDT_RPT BIT(5)
#define WDT_STEP_US 25000

/* Temperature and ratio inputs of the same number are on the NTC pins. */
static bool is_wired(const struct sim_board *board, unsigned pin)
{
	for (size_t i = 0; board->config && i < board->config->n_aux; i++) {
		const struct aux_config *aux = &board->config->aux[i];

		if (aux->pin == pin && (aux->type == AUX_DIGITAL_INPUT || aux->type == AUX_VOLTAGE))
			return true;
	}
	return false;
}

void mpsim_gpio_settle(struct sim_chips *chip)
{
	unsigned inputs = chip->board->pin_levels >> 1 & GENMASK(GPIOHV1, 0), driven = 0;
	unsigned outputs = get(chip, GPIO_OUT, GENMASK(GPIOHV1, 0));

	for (unsigned gpio = 0; gpio < N_GPIOS; gpio++) {
		if (!get(chip, GPIO_CFG, GPIO_IO(gpio)))
			driven |= BIT(gpio);
		else if (get(chip, GPIO_CFG, GPIO_TYPE(gpio)))
			inputs &= ~BIT(gpio);
		else if (get(chip, GPIO_CFG, GPIO_PUP(gpio)) && !is_wired(chip->board, gpio + 1))
			inputs |= BIT(gpio);
	}
	if (!get(chip, PINS_CFG, GPIO1_HV_CFG) && !get(chip, GPIO_OUT, GPIOHV1_HZ))
		driven |= BIT(GPIOHV1);
	if (get(chip, GPIO_CFG, GPIO3_FSEL))
		outputs = chip->v.faults ? outputs | BIT(GPIO3) : outputs & ~BIT(GPIO3);
	chip->v.reg[GPIO_STATUS] = (outputs & driven) | (inputs & ~driven);
	chip->board->output_levels = (outputs & driven) << 1;
}

/* The buffer to the ADC is on only for an analog input. */
double mpsim_gpio_v(const struct sim_chips *chip, unsigned gpio)
{
	if (!get(chip, GPIO_CFG, GPIO_TYPE(gpio)))
		return 0;
	if (get(chip, GPIO_CFG, GPIO_IO(gpio)))
		return chip->board->pin_v[gpio + 1];
	return get(chip, GPIO_STATUS, BIT(gpio)) * GPIO_HIGH_V;
}

double mpsim_packp_v(const struct sim_chips *chip)
{
	return has(chip, DEFECT_PACKP_SHORT) ? 0 : chip->board->load_v;
}

enum packp_level mpsim_packp_level(const struct sim_chips *chip)
{
	const struct sim_board *board = chip->board;
	double rise_v = mpsim_packp_v(chip) - board->stack_v;

	if (rise_v > PACKP_ABOVE_V || (board->charger_present && !board->charge_fet))
		return PACKP_ABOVE;
	/* An engaged detector holds the pin at VTOP. */
	if (get(chip, LOAD_CHARGER_STATUS, DETECTOR_ENGAGED(0) | DETECTOR_ENGAGED(1)) && !board->load_present)
		return PACKP_NEAR;
	return rise_v < -PACKP_BELOW_V ? PACKP_BELOW : PACKP_NEAR;
}

/* Whether something outside moves PACKP away from VTOP, which only an open MOSFET allows. */
static bool pulled(const struct sim_chips *chip, unsigned index)
{
	const struct sim_board *board = chip->board;

	if (index == 0)
		return (board->load_present || has(chip, DEFECT_PACKP_SHORT)) && !board->discharge_fet;
	return board->charger_present && !board->charge_fet;
}

static void stop_detector(struct sim_chips *chip, unsigned index)
{
	put(chip, LOAD_CHARGER_STATUS, DETECTOR_ENABLED(index) | DETECTOR_SETTLING(index) | DETECTOR_ENGAGED(index), 0);
	stop_timer(chip, TIMER_DETECTOR + index);
}

static void conclude(struct sim_chips *chip, unsigned index, unsigned outcome)
{
	stop_detector(chip, index);
	chip->v.reg[LOAD_CHARGER_STATUS] |= outcome;
	put(chip, LOAD_CHARGER_CFG, DETECTOR_DONE(index), 1);
	mpsim_interrupt(chip, INT_PLUG_IN);
}

void mpsim_detectors_written(struct sim_chips *chip, uint16_t before, uint16_t value)
{
	for (unsigned index = 0; index < N_DETECTORS; index++) {
		if (value & CHG_LD_CLR)
			put(chip, LOAD_CHARGER_STATUS, DETECTOR_FAILED(index) | DETECTOR_FOUND(index), 0);
		if (!((before ^ value) & DETECTOR_ENABLE(index)))
			continue;
		stop_detector(chip, index);
		put(chip, LOAD_CHARGER_CFG, DETECTOR_DONE(index), 0);
		if (value & DETECTOR_ENABLE(index)) {
			chip->v.reg[LOAD_CHARGER_STATUS] |= DETECTOR_ENABLED(index) | DETECTOR_SETTLING(index);
			chip->v.detecting_since_us[index] = chip->now_us;
			start_timer(chip, TIMER_DETECTOR + index, PLUG_IN_SETTLE_US);
		}
	}
}

void mpsim_detector_step(struct sim_chips *chip, unsigned index)
{
	static const unsigned timeouts_ms[] = { 200, 400, 800, 1600, 3200, 6400, 12000, 24000 };
	uint64_t timeout_us = timeouts_ms[get(chip, LOAD_CHARGER_CFG, T_PLUGIN_PRECHARGE_MAX)] * US_PER_MS;

	if (!pulled(chip, 0) && !pulled(chip, 1))
		chip->v.reg[LOAD_CHARGER_STATUS] ^= DETECTOR_SETTLING(index) | DETECTOR_ENGAGED(index);
	else if (chip->now_us - chip->v.detecting_since_us[index] >= timeout_us)
		conclude(chip, index, DETECTOR_FAILED(index));
	else
		start_timer(chip, TIMER_DETECTOR + index, PLUG_IN_SETTLE_US);
}

void mpsim_detectors_settle(struct sim_chips *chip)
{
	for (unsigned index = 0; index < N_DETECTORS; index++)
		if (get(chip, LOAD_CHARGER_STATUS, DETECTOR_ENGAGED(index)) && pulled(chip, index))
			conclude(chip, index, DETECTOR_FOUND(index));

	unsigned level = get(chip, LOAD_CHARGER_CFG, PACKP_CMP_EN) ? mpsim_packp_level(chip) : 0;

	if (level != get(chip, STB_STATUS, PACKP_COMP_STS))
		mpsim_interrupt(chip, INT_PACKP);
	put(chip, STB_STATUS, PACKP_COMP_STS, level);
}

/* The bite counts from the bark. */
static void schedule_watchdog(struct sim_chips *chip)
{
	unsigned steps = get(chip, WDT_CFG, WDT_BARK_CFG) + 1;

	if (get(chip, WDT_STATUS, WDT_BARKED))
		steps += get(chip, WDT_CFG, WDT_BITE_CFG) + 1;
	if (get(chip, WDT_CFG, WDT_COM_CTRL) && !get(chip, WDT_STATUS, WDT_BITE))
		chip->due_us[TIMER_WATCHDOG] = chip->v.fed_us + lround(steps * WDT_STEP_US * slow_clock_stretch(chip));
	else
		stop_timer(chip, TIMER_WATCHDOG);
}

void mpsim_watchdog_written(struct sim_chips *chip, uint16_t before, uint16_t value)
{
	if (value & ~before & WDT_COM_CTRL)
		chip->v.fed_us = chip->now_us;
	schedule_watchdog(chip);
}

void mpsim_watchdog_feed(struct sim_chips *chip)
{
	chip->v.reg[WDT_STATUS] = 0;
	chip->v.fed_us = chip->now_us;
	schedule_watchdog(chip);
}

void mpsim_watchdog_expired(struct sim_chips *chip)
{
	bool bites = get(chip, WDT_STATUS, WDT_BARKED);

	chip->v.reg[WDT_STATUS] |= bites ? WDT_BITE : WDT_BARKED;
	mpsim_interrupt(chip, INT_WATCHDOG);
	schedule_watchdog(chip);
	if (bites && get(chip, PINS_CFG, WDT_RPT) && get(chip, PINS_CFG, WDT_RST_EN))
		mpsim_watchdog_reset(chip);
}
