/*
 * Finds the way round a chain. Nothing comes back from an open ring, so the devices are put into a known mode and
 * addressed blindly, and only then asked. That works alike on a cold chain, a running one and a broken one.
 */
#include <stdio.h>

#include "afe/max17852/assumptions.h"
#include "afe/max17852/state.h"

static bool is_probing(const struct afe *afe)
{
	return afe->context->chain->n_modules == 0;
}

static size_t n_expected(const struct afe *afe)
{
	return is_probing(afe) ? MAX_DEVICES : afe->context->chain->n_modules;
}

/* The bits that decide how packets travel. */
static unsigned routing_bits(const struct afe *afe, size_t module)
{
	const struct chain_config *chain = afe->context->chain;
	bool dual = afe->link.path != PATH_LOOP;
	unsigned mode = dual ? UARTCFG_DUAL : module + 1 == afe->loopback ? UARTCFG_LOOPBACK : UARTCFG_PASS;
	unsigned bits = FIELD_PREP(DEVCFG1_UARTCFG, mode) | DEVCFG1_ALIVECNTEN | DEVCFG1_UARTHOST;

	if (max17852_option(chain, OPTION_IDLE_HIGH_Z))
		bits |= DEVCFG1_IDLEHIZ;
	if (chain->bus.type != BUS_UART || !max17852_option(chain, OPTION_ADAPTIVE_TRANSMIT))
		return bits;

	/* A device adapts only one of its transmitters, so a lone one serves the path in use. */
	if (dual && module + 1 == n_expected(afe) && (module > 0 || afe->link.path == PATH_UP))
		return bits | DEVCFG1_ADAPT_UP;
	return module == 0 ? bits | DEVCFG1_ADAPT_DOWN : bits;
}

unsigned max17852_devcfg1(const struct afe *afe, size_t module)
{
	const struct chain_config *chain = afe->context->chain;

	if (chain->bus.type != BUS_SPI)
		return routing_bits(afe, module) | (chain->alert.present ? DEVCFG1_ALERTEN : 0);

	return DEVCFG1_UARTCFG | DEVCFG1_UARTHOST | DEVCFG1_ALERTEN |
	       (max17852_option(chain, OPTION_SPI_PULLS) ? DEVCFG1_SPI_PULLS : 0) |
	       (max17852_option(chain, OPTION_ALERT_PUSH_PULL) ? DEVCFG1_SPIDRVINT : 0);
}

static int send_blind(struct afe *afe, struct max17852_op op)
{
	max17852_wait_until_idle(&afe->link);
	return afe->link.transport->send_blind(&afe->link, &op);
}

static int route(struct afe *afe, size_t module)
{
	return send_blind(afe,
			  (struct max17852_op){ OP_WRITE_DEVICE, module, REG_DEVCFG1, 1, routing_bits(afe, module) });
}

static int claim_writing(struct afe *afe)
{
	return send_blind(afe, (struct max17852_op){ afe->link.path == PATH_DOWN ? OP_DOWN_HOST : OP_UP_HOST });
}

/* Takes out any loopback, and numbers the devices as far as the path leads. */
static int open_path(struct afe *afe, enum max17852_path path, uint64_t wake_us)
{
	struct max17852_link *link = &afe->link;
	size_t top = n_expected(afe) - 1;
	int r = 0;

	link->path = path;
	afe->loopback = 0;
	/* The first round may end at a loopback, and the devices behind it wake only in the second. */
	for (int round = 0; r >= 0 && round < 2; round++) {
		r = link->transport->wake(link, round ? wake_us : ASSUMED_WAKE_US_PER_DEVICE);
		if (r >= 0)
			r = claim_writing(afe);
		if (r >= 0)
			r = send_blind(afe, (struct max17852_op){ OP_WRITE_ALL, 0, REG_DEVCFG1, 0,
								  routing_bits(afe, MAX_DEVICES) });
	}
	if (r >= 0)
		r = send_blind(afe, (struct max17852_op){ OP_WRITE_ALL, 0, REG_ADDRESS, 0,
							  ADDRESS_UNLOCK | FIELD_PREP(ADDRESS_TA, top) });
	if (r >= 0)
		r = send_blind(afe, (struct max17852_op){ OP_HELLO_ALL, .value = path == PATH_DOWN ? top : 0 });
	if (r >= 0)
		r = route(afe, 0);
	return r >= 0 && path != PATH_LOOP ? route(afe, top) : r;
}

static int move_loopback(struct afe *afe, size_t number)
{
	size_t before = afe->loopback;

	afe->loopback = number;

	int r = before ? route(afe, before - 1) : 0;

	if (r >= 0)
		r = route(afe, number - 1);
	/* The receivers on the way back may never have heard a preamble. */
	return r < 0 ? r : afe->link.transport->wake(&afe->link, 0);
}

/* Returns how many devices the path passes, each with the right address; 0 if it is open. */
static int count_devices(struct afe *afe)
{
	struct max17852_link *link = &afe->link;

	max17852_queue(link, (struct max17852_op){ OP_WRITE_ALL, 0, REG_STATUS2 });

	int r = max17852_run_once(link);

	if (r >= 0) {
		link->n_devices = link->last_reply.steps;
		max17852_write(link, max17852_present(afe), REG_ADDRESS, FIELD_PREP(ADDRESS_TA, link->n_devices - 1));
		max17852_read(link, max17852_present(afe), REG_ADDRESS, 1);
		r = max17852_run(link);
	}
	for (size_t i = 0; r >= 0 && i < link->n_devices; i++)
		if (link->seen[i][REG_ADDRESS] != (FIELD_PREP(ADDRESS_TA, link->n_devices - 1) | i))
			r = -EBADMSG;
	if (r < 0)
		link->n_devices = 0;
	return r < 0 && !max17852_is_lost(r) ? r : (int)link->n_devices;
}

static int count_with_loopback(struct afe *afe, size_t number)
{
	int r = move_loopback(afe, number);

	return r < 0 ? r : count_devices(afe);
}

/*
 * "Single UART with Internal Loopback": the break lies behind the last device that answers with the loopback in it.
 * A break that is known is confirmed in two tries, and another found by halving.
 */
static int locate_break(struct afe *afe, size_t known_good)
{
	size_t good = 0, bad = n_expected(afe) + 1;

	for (size_t next = MAX(known_good, 1); good + 1 < bad;) {
		int r = count_with_loopback(afe, next);

		if (r < 0)
			return r;
		*(r > 0 ? &good : &bad) = next;
		next = good == known_good && next == good ? good + 1 : (good + bad) / 2;
	}
	return good == 0 || afe->loopback == good ? (int)afe->link.n_devices : count_with_loopback(afe, good);
}

static int try_path(struct afe *afe, enum max17852_path path, uint64_t wake_us)
{
	bool internal = afe->context->chain->bus.loopback == LOOPBACK_INTERNAL && !is_probing(afe);
	int r = open_path(afe, path, wake_us);

	if (r < 0)
		return r;
	return path == PATH_LOOP && internal ? count_with_loopback(afe, n_expected(afe)) : count_devices(afe);
}

static void describe_ring(struct afe *afe)
{
	const struct bus_config *bus = &afe->context->chain->bus;
	size_t n = afe->link.n_devices;
	unsigned last = afe_module_number(afe->context, n - 1);
	bool as_wired = bus->down_device[0] ? afe->link.path != PATH_LOOP
					    : bus->loopback == LOOPBACK_INTERNAL || !afe->loopback;

	afe->ring_intact = n == n_expected(afe) && as_wired;
	afe->link_problem[0] = '\0';
	if (n < n_expected(afe))
		snprintf(afe->link_problem, sizeof(afe->link_problem), "module %u does not answer: the chain %s %u",
			 last + 1, afe->loopback ? "is broken behind module" : "ends with module", last);
	else if (!as_wired)
		snprintf(afe->link_problem, sizeof(afe->link_problem),
			 "nothing comes back from behind module %u, so it loops back by itself; %s", last,
			 bus->down_device[0] ? "check the wires to down_device"
					     : "check the loopback wires, or write `loopback: internal`");
}

static int connect_chain(struct afe *afe, bool quickly)
{
	uint64_t wake_us = ASSUMED_WAKE_US_PER_DEVICE * (quickly ? 1 : n_expected(afe));
	size_t known_good = afe->ring_intact ? 0 : afe->link.n_devices;
	int r = 0;

	if (afe->link.ttys[1]) {
		r = try_path(afe, PATH_UP, wake_us);
		if (r == 0 && !is_probing(afe))
			r = try_path(afe, PATH_DOWN, wake_us);
	}
	if (r == 0)
		r = try_path(afe, PATH_LOOP, wake_us);
	if (r == 0)
		r = locate_break(afe, known_good);
	if (r <= 0)
		return r < 0 ? r : -ETIMEDOUT;

	describe_ring(afe);
	return 0;
}

int max17852_connect(struct afe *afe, bool quickly)
{
	struct max17852_link *link = &afe->link;
	int r = 0;

	if (link->transport == &max17852_spi) {
		link->n_devices = 1;
		afe->ring_intact = true;
	} else {
		r = connect_chain(afe, quickly);
	}
	if (r >= 0) {
		max17852_read(link, max17852_present(afe), REG_VERSION, 3);
		r = max17852_run(link);
	}
	if (r < 0)
		link->n_devices = 0;
	return r;
}

static void swap_paths(struct afe *afe)
{
	afe->link.path = afe->link.path == PATH_UP ? PATH_DOWN : PATH_UP;
	afe->link.unclean = true;
}

/* The broken path hands itself the right to write as far as it gets, and the whole one shows how far that was. */
static int locate_broken_wire(struct afe *afe)
{
	struct max17852_link *link = &afe->link;
	bool up = link->path == PATH_DOWN;
	size_t reached = 0, n = link->n_devices;

	swap_paths(afe);

	int r = claim_writing(afe);

	swap_paths(afe);
	if (r < 0)
		return r;

	max17852_read(link, max17852_present(afe), REG_DEVCFG1, 1);
	r = max17852_run(link);

	int restored = claim_writing(afe);

	if (r < 0 || restored < 0)
		return r < 0 ? r : restored;

	for (size_t i = 0; i < n; i++)
		reached += !!(link->seen[i][REG_DEVCFG1] & DEVCFG1_UARTHOST) == up;

	size_t place = MIN(reached, n - 1);

	snprintf(afe->link_problem, sizeof(afe->link_problem),
		 "the %s path is broken %s module %u (the %s path serves every module)", up ? "up" : "down",
		 reached < n ? "on its way into" : "on its way out of",
		 afe_module_number(afe->context, up ? place : n - 1 - place), up ? "down" : "up");
	return 0;
}

int max17852_watch_spare_path(struct afe *afe)
{
	struct max17852_link *link = &afe->link;
	bool was_broken = afe->link_problem[0];

	swap_paths(afe);

	int r = link->transport->wake(link, 0);

	if (r >= 0) {
		max17852_read(link, BIT(0), REG_VERSION, 1);
		r = was_broken ? max17852_run_once(link) : max17852_run(link);
	}
	swap_paths(afe);
	if (r >= 0)
		afe->link_problem[0] = '\0';
	if (!max17852_is_lost(r))
		return r;
	return was_broken ? 0 : locate_broken_wire(afe);
}
