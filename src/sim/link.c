/* A chain's clock, and the faults that any kind of link can have. */
#include "sim/link.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/afe.h"
#include "sim/random.h"

/* In real time, wire time is slept off once this much has built up. */
#define LONGEST_DEBT_US 2000
#define HANG_SLICE_US (20 * US_PER_MS)

uint64_t sim_chain_now_us(struct sim_chain *chain)
{
	uint64_t pack_us = sim_now_us(chain->sim), own_us = chain->clock_us;

	return MAX(pack_us, own_us);
}

uint64_t sim_chain_model_us(struct sim_chain *chain)
{
	uint64_t own_us = chain->clock_us;

	chain->model_us = MAX(chain->model_us, own_us);
	chain->clock_us = chain->model_us;
	return chain->model_us;
}

/* Lets real time, or the owner of virtual time, catch up with a chain that is more than `lead_us` ahead. */
static void settle(struct sim_chain *chain, uint64_t lead_us)
{
	struct sim *sim = chain->sim;
	uint64_t own_us = chain->clock_us, pack_us = sim_now_us(sim);

	if (sim->real_time && own_us > pack_us + lead_us)
		clock_sleep_us(sim->real_time, own_us - pack_us);
	else if (!sim->real_time && sim->wait_hook &&
		 own_us > CLAMP(sim->horizon_us, pack_us, pack_us + SIM_WAIT_LEAD_US))
		sim->wait_hook(sim->wait_data, (size_t)(chain->string - sim->strings),
			       (size_t)(chain - chain->string->chains), own_us);
}

void sim_chain_wait_until(struct sim_chain *chain, uint64_t until_us)
{
	if (until_us > chain->clock_us)
		chain->clock_us = until_us;
	settle(chain, chain->clock_taken ? LONGEST_DEBT_US : 0);
}

/* A time that the driver has read must not lie in the future of the control loop, which compares it with its own. */
static uint64_t clock_now(struct clock *clock)
{
	struct sim_chain *chain = CONTAINER_OF(clock, struct sim_chain, clock);

	if (chain->sim->real_time)
		settle(chain, 0);
	return sim_chain_now_us(chain);
}

static void clock_sleep(struct clock *clock, uint64_t duration_us)
{
	struct sim_chain *chain = CONTAINER_OF(clock, struct sim_chain, clock);

	sim_chain_wait_until(chain, sim_chain_now_us(chain) + duration_us);
}

struct clock *sim_chain_clock(struct sim *sim, size_t string, size_t chain)
{
	struct sim_chain *self = &sim->strings[string].chains[chain];

	self->clock_taken = true;
	return &self->clock;
}

static const struct sim_model *find_model(const char *chip)
{
	for (const struct sim_model *const *model = sim_models; *model; model++)
		for (const char *const *name = (*model)->chips; *name; name++)
			if (strcmp(*name, chip) == 0)
				return *model;
	return NULL;
}

static void follow_alert(struct sim_chain *chain)
{
	if (chain->alert)
		sim_line_put(chain->alert, chain->model->alert_pin_high(chain->chips));
}

int sim_chain_init(struct sim_chain *chain, struct error *error)
{
	const struct chain_config *config = chain->config;
	int r;

	chain->clock = (struct clock){ .now_us = clock_now, .sleep_us = clock_sleep };
	chain->model_us = chain->sim->now_us;
	chain->random = sim_random(&chain->sim->random);
	chain->transceiver.enabled = !config->bus.enable.present;

	chain->model = find_model(config->chip->name);
	if (!chain->model)
		return error_set(error, -EOPNOTSUPP, "the simulator has no model of the %s", config->chip->name);

	chain->buffers = malloc(sizeof(*chain->buffers));
	if (config->bus.type == BUS_UART)
		chain->queues = calloc(2, sizeof(*chain->queues));
	if (!chain->buffers || (config->bus.type == BUS_UART && !chain->queues))
		return error_set(error, -ENOMEM, "out of memory");

	r = chain->model->create(config, chain->boards, chain->model_us, &chain->chips);
	if (r < 0)
		return error_set(error, r, "the model of the %s cannot be built: %s", config->chip->name, strerror(-r));

	follow_alert(chain);
	return 0;
}

void sim_chain_destroy(struct sim_chain *chain)
{
	if (chain->chips)
		chain->model->destroy(chain->chips);
	free(chain->queues);
	free(chain->buffers);
	free(chain->boards);
}

void sim_chain_follow(struct sim_chain *chain)
{
	uint64_t pack_us = chain->sim->now_us;

	chain->model_us = MAX(chain->model_us, pack_us);
	chain->model->advance(chain->chips, chain->model_us);
	follow_alert(chain);
}

void sim_chain_drop_received(struct sim_chain *chain)
{
	chain->transceiver.armed = 0;
	if (chain->queues)
		chain->queues[0].count = chain->queues[1].count = 0;
}

/* The lock is free meanwhile, so that the pack runs on and `link ok` can end it. */
static void hang(struct sim_chain *chain)
{
	struct sim *sim = chain->sim;

	chain->hangs_until_us = sim_chain_now_us(chain) + chain->faults.hang_us;
	chain->faults.hang_us = 0;
	sim_unlock(sim);
	for (;;) {
		uint64_t now_us = sim_chain_now_us(chain), until_us = chain->hangs_until_us;

		if (now_us >= until_us)
			break;
		sim_chain_wait_until(chain, MIN(until_us, now_us + HANG_SLICE_US));
	}
	sim_lock(sim);
}

static bool is_dead(const struct sim_handle *handle)
{
	return handle->host != handle->chain->sim->host || handle->plug != handle->chain->plug;
}

int sim_link_begin(const struct sim_handle *handle)
{
	struct sim_chain *chain = handle->chain;

	sim_lock(chain->sim);
	if (chain->faults.hang_us > 0 && !is_dead(handle))
		hang(chain);
	if (is_dead(handle)) {
		sim_unlock(chain->sim);
		return -ENODEV;
	}
	/* The clock is read once, so that the frames of one call keep their spacing however busy the machine is. */
	chain->clock_us = sim_chain_now_us(chain);
	chain->counters.calls++;
	return 0;
}

void sim_link_end(struct sim_chain *chain)
{
	struct sim *sim = chain->sim;

	follow_alert(chain);
	if (chain->string->config->switching.type == SWITCH_AFE_FETS && sim_switch_moved(chain->string, sim->now_us))
		sim_refresh(sim);
	sim_unlock(sim);
	sim_chain_wait_until(chain, 0);
}

void sim_link_sent(struct sim_chain *chain, size_t size, uint64_t duration_us)
{
	chain->counters.frames++;
	chain->counters.bytes_sent += size;
	chain->counters.wire_us += duration_us;
	chain->clock_us = chain->clock_us + duration_us;
}

static bool take_one(uint64_t *remaining)
{
	if (*remaining == 0)
		return false;
	if (*remaining != SIM_FOREVER)
		--*remaining;
	return true;
}

bool sim_link_carries(struct sim_chain *chain)
{
	return !chain->faults.silent && !take_one(&chain->faults.drop);
}

/* Bits count through the bytes in order, and within each from the most significant. */
static void flip(uint8_t *data, uint64_t bit)
{
	data[bit / CHAR_BIT] ^= (uint8_t)(0x80 >> bit % CHAR_BIT);
}

const uint8_t *sim_link_garble(struct sim_chain *chain, const uint8_t *data, size_t size)
{
	uint8_t *copy = chain->buffers->request;

	if (!data || size == 0 || !take_one(&chain->faults.garble))
		return data;

	memcpy(copy, data, size);
	flip(copy, sim_random(&chain->random) % (size * CHAR_BIT));
	return copy;
}

size_t sim_link_repeat(struct sim_chain *chain, uint8_t *data, size_t size, bool fixed)
{
	uint8_t *last = chain->buffers->last_reply;

	if (size == 0)
		return 0;
	if (chain->last_reply_size == 0 || !take_one(&chain->faults.repeat)) {
		memcpy(last, data, size);
		chain->last_reply_size = size;
		return size;
	}
	if (!fixed)
		size = chain->last_reply_size;
	for (size_t i = 0; i < size; i++)
		data[i] = last[i % chain->last_reply_size];
	return size;
}

static void corrupt(struct sim_chain *chain, uint8_t *data, size_t size)
{
	int64_t chosen = chain->faults.corrupt_bit;
	uint64_t bit = (chosen == SIM_ANY_BIT ? sim_random(&chain->random) : (uint64_t)chosen) % (size * CHAR_BIT);

	/* A serial port notices the parity error. A chosen bit gets past it, to try the checks behind. */
	if (chosen == SIM_ANY_BIT && chain->config->bus.type == BUS_UART)
		data[bit / CHAR_BIT] = 0;
	else
		flip(data, bit);
}

void sim_link_receive(struct sim_chain *chain, uint8_t *data, size_t size)
{
	struct sim_link_faults *faults = &chain->faults;
	uint64_t n_bits = (uint64_t)size * CHAR_BIT;

	if (size == 0)
		return;

	chain->counters.bytes_received += size;
	if (take_one(&faults->corrupt))
		corrupt(chain, data, size);
	if (faults->flip_in > 0 && faults->flip_in <= n_bits)
		flip(data, faults->flip_in - 1);
	faults->flip_in -= MIN(faults->flip_in, n_bits);
}
