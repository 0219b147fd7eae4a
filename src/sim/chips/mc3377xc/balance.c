/* The balancing switches, their timers and their faults (data sheet, section 9.9). */
#include "chip.h"

#define MINUTE_US (60 * US_PER_S)
#define OPEN_LOAD_V 0.55 /* VOUT(FLT_TH) */

static void schedule(struct chip *chip)
{
	struct chip_state *state = &chip->state;

	stop_timer(chip, TIMER_BALANCE);
	for (unsigned left = state->balance_running; left; left &= left - 1)
		state->due_us[TIMER_BALANCE] =
			MIN(state->due_us[TIMER_BALANCE], state->balance_end_us[__builtin_ctz(left)]);
}

/* Starts or stops these channels as their registers were last written, however long ago that was. */
void m3377_launch_balancers(struct chip *chip, unsigned channels)
{
	struct chip_state *state = &chip->state;

	state->balance_running &= ~channels;
	for (unsigned left = channels; left; left &= left - 1) {
		unsigned channel = __builtin_ctz(left), minutes = state->reg[CB1_CFG + channel] & CB_TIMER;

		if (state->reg[CB1_CFG + channel] & CB_EN)
			state->balance_running |= BIT(channel);
		state->balance_end_us[channel] = chip->now_us + (minutes ? minutes * MINUTE_US : MINUTE_US / 2);
	}
	schedule(chip);
}

void m3377_expire_balancers(struct chip *chip)
{
	struct chip_state *state = &chip->state;

	for (unsigned left = state->balance_running; left; left &= left - 1) {
		unsigned channel = __builtin_ctz(left);

		if (state->balance_end_us[channel] <= chip->now_us) {
			state->balance_running &= ~BIT(channel);
			state->reg[FAULT3_STATUS] |= BIT(channel);
		}
	}
	schedule(chip);
}

/* The test pulls an idle switch's drain down, and the cell holds it up. So a channel with no cell looks open too. */
static void test_for_open_loads(struct chip *chip)
{
	const struct sim_board *board = chip->board;
	uint16_t *reg = chip->state.reg;
	unsigned tested = m3377_test_channels(chip, reg[SYS_DIAG] & CB_OL_ODD, reg[SYS_DIAG] & CB_OL_EVEN);
	unsigned open = chip->defects[BALANCER_OPEN] | chip->defects[BALANCER_STUCK_ON] | board->open_wires |
			board->open_wires >> 1;

	for (unsigned channel = 0; channel < chip->variant->n_channels; channel++)
		if (board->channel_v[channel] < OPEN_LOAD_V)
			open |= BIT(channel);
	reg[CB_OPEN_FLT] |= tested & open & ~chip->state.balance_on;
}

void m3377_update_balancers(struct chip *chip)
{
	struct chip_state *state = &chip->state;
	uint16_t *reg = state->reg;
	unsigned allowed = reg[SYS_CFG1] & CB_DRVEN && !(reg[SYS_CFG1] & CB_MANUAL_PAUSE) ? all_channels(chip) : 0;
	unsigned shorted = state->balance_running & allowed & chip->defects[BALANCER_SHORT];

	reg[CB_SHORT_FLT] |= shorted;
	if (shorted && reg[ADC2_OFFSET_COMP] & ALLCBOFF_ON_SHORT)
		reg[SYS_CFG1] &= ~CB_DRVEN;
	state->balance_running &= reg[SYS_CFG1] & CB_DRVEN ? ~shorted : 0;
	state->balance_on = state->balance_running & allowed;
	chip->board->bleeding = (state->balance_on | chip->defects[BALANCER_STUCK_ON]) & ~chip->defects[BALANCER_OPEN];

	if (reg[SYS_DIAG] & (CB_OL_ODD | CB_OL_EVEN))
		test_for_open_loads(chip);
	m3377_update_switches(chip);
}
