/* The sense wires between the cells and one chip. */
#include <string.h>

#include "bmsd/afe.h"
#include "sim/board.h"
#include "sim/random.h"

/* Once a switch has dragged an open wire away, the input's clamps let it back to this share of a cell's voltage. */
#define OPEN_WIRE_RESIDUE 0.31

#define NO_CHANNEL (-1)

/* The pins of an unused channel are tied together, so a wire's neighbour is the next channel that spans something. */
static int next_channel(const struct sim_board *board, int channel, int step)
{
	unsigned used = board->config ? board->config->channels | board->config->bus_bars : UINT16_MAX;

	for (; channel >= 0 && channel < MODULE_MAX_CELLS; channel += step)
		if (used & BIT(channel))
			return channel;
	return NO_CHANNEL;
}

static bool is_closed(int channel, uint16_t bleeding)
{
	return channel != NO_CHANNEL && (bleeding & BIT(channel));
}

double sim_board_bleed_a(const struct sim_board *board, unsigned channel)
{
	double loop_ohm = board->bleed_ohm + 2 * board->lead_ohm;

	if (!(loop_ohm > 0) || (board->open_wires & (BIT(channel) | BIT(channel + 1))))
		return 0;
	return board->channel_v[channel] / loop_ohm;
}

static double lead_drop_v(const struct sim_board *board, int channel, uint16_t bleeding)
{
	return is_closed(channel, bleeding) ? board->lead_ohm * sim_board_bleed_a(board, (unsigned)channel) : 0;
}

double sim_board_float_wire(struct sim_board *board, unsigned wire, uint16_t bleeding)
{
	if (!(board->open_wires & BIT(wire)))
		return 0;

	int below = next_channel(board, (int)wire - 1, -1), above = next_channel(board, (int)wire, 1);
	double *held_v = &board->open_shift_v[below + 1];
	double pull_v;

	if (is_closed(below, bleeding) == is_closed(above, bleeding))
		return *held_v;

	pull_v = is_closed(above, bleeding) ? board->channel_v[above] : -board->channel_v[below];
	*held_v = pull_v * OPEN_WIRE_RESIDUE;
	return pull_v;
}

double sim_board_sense_v(struct sim_board *board, unsigned channel, uint16_t bleeding)
{
	double sense_v = board->channel_v[channel] + board->ripple.swing * board->ripple.channel_v[channel];
	int own = (int)channel;

	if (bleeding && board->lead_ohm > 0 && next_channel(board, own, 1) == own)
		sense_v += lead_drop_v(board, next_channel(board, own - 1, -1), bleeding) -
			   2 * lead_drop_v(board, own, bleeding) +
			   lead_drop_v(board, next_channel(board, own + 1, 1), bleeding);
	if (board->open_wires && next_channel(board, own, 1) == own)
		sense_v += sim_board_float_wire(board, channel + 1, bleeding) -
			   sim_board_float_wire(board, channel, bleeding);
	if (board->noise_v > 0 && !(board->quiet_channels & BIT(channel)))
		sense_v += board->noise_v * sim_random_signed(&board->noise_state);
	return sense_v;
}

double sim_ripple_swing(double hz, uint64_t now_us)
{
	double cycles = hz * (double)now_us / US_PER_S;

	return sin(2 * M_PI * (cycles - floor(cycles)));
}

struct sim_board_means sim_board_begin_sample(struct sim_board *board, uint64_t from_us, uint64_t to_us)
{
	struct sim_board_means means = { board, board->stack_v, board->shunt_v };
	struct sim_ripple *ripple = &board->ripple;

	if (ripple->hz > 0) {
		double half_angle = M_PI * ripple->hz * (double)(to_us - from_us) / US_PER_S;

		ripple->swing = sim_ripple_swing(ripple->hz, from_us + (to_us - from_us) / 2) *
				(half_angle > 0 ? sin(half_angle) / half_angle : 1);
		board->stack_v += ripple->swing * ripple->stack_v;
		board->shunt_v += ripple->swing * ripple->shunt_v;
	}
	return means;
}

void sim_board_end_sample(const struct sim_board_means *means)
{
	means->board->ripple.swing = 0;
	means->board->stack_v = means->stack_v;
	means->board->shunt_v = means->shunt_v;
}

double sim_chain_option(const struct chain_config *chain, const char *key, double fallback)
{
	for (size_t i = 0; chain->chip && i < chain->chip->n_options; i++)
		if (strcmp(chain->chip->options[i].key, key) == 0)
			return chain->options[i];
	return fallback;
}
