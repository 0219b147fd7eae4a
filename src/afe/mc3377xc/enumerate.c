/* Wakes the chips and gives them their addresses, nearest first. A chip without one forwards nothing. */
#include <errno.h>

#include "afe/mc3377xc/device.h"
#include "afe/mc3377xc/frame.h"

#define RESET_PULSE_US 200
#define PINGS_FOR_A_BREAK 3
#define KEEP_ALIVE_US (150 * US_PER_MS)
#define SEARCH_PAUSE_US (200 * US_PER_MS)
/* A host that is interrupted between the two pulses wakes nothing, so a start tries more than once. */
#define WAKES_AT_START 3
#define WAKES_IN_A_SCAN 1
#define CHIPS_PER_WAKE 2
/* Each ping that goes unanswered costs a time-out, and after a reset of all chips hardly any is answered. */
#define PINGS_AT_START 1
#define PINGS_IN_A_SCAN 2

bool mc3377xc_ping(struct afe *afe, struct device *device)
{
	device->node.failure = NULL;
	device->node.counter = MC3377XC_COUNTER_UNKNOWN;
	queue_read(afe, device, REG_INIT, 1);
	mc3377xc_flush(afe->link);
	if (!device->node.failure && FIELD_GET(INIT_CID, reg(device, REG_INIT)) != device->node.cid)
		device->node.failure = "has a wrong address";
	return !device->node.failure;
}

static bool answers(struct afe *afe, struct device *device, unsigned n_pings)
{
	while (n_pings-- > 0)
		if (mc3377xc_ping(afe, device))
			return true;
	return false;
}

void mc3377xc_find_break(struct afe *afe, uint64_t suspects)
{
	FOR_EACH_DEVICE(afe, suspects) {
		if (!answers(afe, device, PINGS_FOR_A_BREAK)) {
			afe->n_ready = device->node.position;
			afe->search_due_us = 0;
			return;
		}
	}
}

static unsigned init_setting(const struct afe *afe, const struct device *device)
{
	const struct chain_config *chain = afe->context->chain;
	unsigned cid = (unsigned)device->node.position + 1;

	if (chain->bus.type != BUS_TPL || cid != chain->n_modules || !option(afe, OPT_TERMINATE_LAST))
		return cid;
	return cid | (cid == 1 && is_mc33772c(afe) ? INIT_BUS_FW : INIT_TPL2_TX_TERM);
}

/* No register names the part, but after a reset each of its channels is enabled. */
static const char *other_part(const struct afe *afe, const struct device *device)
{
	bool has_14_channels = reg(device, REG_OV_UV_EN) & BIT(MAX_CHANNELS - 1);

	if (has_14_channels != is_mc33772c(afe))
		return NULL;
	return has_14_channels ? "is an MC33771C, not an MC33772C" : "is an MC33772C, not an MC33771C";
}

/* Returns NULL if a chip of the right kind waits for an address, or else what is wrong. */
static const char *find_unaddressed(struct afe *afe, struct device *device)
{
	device->node.cid = 0;
	if (mc3377xc_ping(afe, device)) {
		queue_read(afe, device, REG_OV_UV_EN, 1);
		mc3377xc_flush(afe->link);
	}
	device->node.cid = (uint8_t)(device->node.position + 1);
	return device->node.failure ? device->node.failure : other_part(afe, device);
}

/* Gives the first chip without an address this device's. */
static bool assign_address(struct afe *afe, struct device *device)
{
	/* An earlier chip that has reset meanwhile would take it. Then the one before this does not answer. */
	if (device > afe->devices && !answers(afe, device - 1, PINGS_IN_A_SCAN))
		return false;

	device->node.failure = NULL;
	device->node.cid = 0;
	queue_write(afe, device, REG_INIT, init_setting(afe, device));
	device->node.cid = (uint8_t)(device->node.position + 1);
	mc3377xc_flush(afe->link);
	return mc3377xc_ping(afe, device);
}

static void wake_next(struct afe *afe)
{
	mc3377xc_link_wake(afe->link, CHIPS_PER_WAKE);
	/* Chips that are awake count the pattern as errors, and 256 of those would raise FAULT. */
	FOR_EACH_DEVICE(afe, FIRST_MODULES(afe->n_ready))
		queue_write(afe, device, REG_COM_STATUS, 0);
}

/* Only a message to its own address keeps a chip from resetting, and a long chain takes its time to enumerate. */
static void keep_alive(struct afe *afe)
{
	if (now_us(afe) - afe->kept_alive_us < KEEP_ALIVE_US)
		return;

	FOR_EACH_DEVICE(afe, FIRST_MODULES(afe->n_ready))
		mc3377xc_nop(afe->link, &device->node);
	mc3377xc_flush(afe->link);
	afe->kept_alive_us = now_us(afe);
}

enum finding { NOT_FOUND, KEPT_ADDRESS, NEW_ADDRESS };

static enum finding find_next(struct afe *afe, unsigned n_wakes, unsigned n_pings)
{
	struct device *device = &afe->devices[afe->n_ready];

	/* Neighbours tend to be in the same state, which saves waiting for answers that cannot come. */
	for (unsigned wakes = afe->last_was_dormant; wakes <= n_wakes; wakes++) {
		keep_alive(afe);
		if (wakes > 0)
			wake_next(afe);
		afe->last_was_dormant = wakes > 0;

		const char *failure = find_unaddressed(afe, device);

		/*
		 * A chip that kept its address would pass the new one on to its neighbour. It is asked only now, so
		 * that its silence follows an answer which shows that the link works.
		 */
		if (answers(afe, device, n_pings))
			return KEPT_ADDRESS;
		if (failure)
			device->node.failure = failure;
		else if (assign_address(afe, device))
			return NEW_ADDRESS;
	}
	afe->last_was_dormant = false;
	return NOT_FOUND;
}

void mc3377xc_search(struct afe *afe, uint64_t deadline_us)
{
	if (now_us(afe) < afe->search_due_us)
		return;

	afe->kept_alive_us = now_us(afe);
	for (uint64_t step_us = 0;
	     afe->n_ready < afe->n_devices && (!step_us || now_us(afe) + step_us < deadline_us);) {
		uint64_t started_us = now_us(afe);
		enum finding finding = find_next(afe, WAKES_IN_A_SCAN, PINGS_IN_A_SCAN);

		if (finding == NEW_ADDRESS)
			afe->doubted_since_us = now_us(afe);
		if (finding == NOT_FOUND ||
		    !mc3377xc_configure(afe, &afe->devices[afe->n_ready], finding == NEW_ADDRESS)) {
			afe->search_due_us = now_us(afe) + SEARCH_PAUSE_US;
			return;
		}
		afe->devices[afe->n_ready++].newcomer = true;
		step_us = now_us(afe) - started_us + 1;
	}
}

static int reset_chips(struct afe *afe, struct error *error)
{
	struct gpio_port *reset = afe->context->reset;
	int r = mc3377xc_link_enable(afe->link, error);

	if (r < 0)
		return r;

	mc3377xc_link_wake(afe->link, afe->n_devices);
	mc3377xc_write_last(afe->link, REG_SYS_CFG1, CFG1_SOFT_RST);
	/* The pin may reach only the first chip, so it comes on top. */
	if (reset) {
		r = reset->set(reset, true);
		clock_sleep_us(afe->context->clock, RESET_PULSE_US);
		if (reset->set(reset, false) < 0 || r < 0)
			return error_set(error, -EIO, "cannot drive the reset line");
	}
	clock_sleep_us(afe->context->clock, RESET_READY_US);
	return 0;
}

void mc3377xc_describe_break(const struct afe *afe, struct error *error)
{
	const char *failure = afe->devices[afe->n_ready].node.failure;
	unsigned number = afe_module_number(afe->context, afe->n_ready);

	if (!failure)
		error_set(error, 0, "module %u is not set up again yet", number);
	else if (failure != mc3377xc_no_answer)
		error_set(error, 0, "module %u %s", number, failure);
	else
		error_set(error, 0, "module %u %s; check its supply and its link to %s", number, failure,
			  afe->n_ready > 0 ? "the module before" : "the host");
}

int mc3377xc_enumerate(struct afe *afe, bool configure, struct error *error)
{
	int r = reset_chips(afe, error);

	afe->n_ready = 0;
	afe->search_due_us = afe->doubted_since_us = 0;
	afe->kept_alive_us = now_us(afe);
	afe->last_was_dormant = false;
	if (r < 0)
		return r;

	while (afe->n_ready < afe->n_devices) {
		enum finding finding = find_next(afe, WAKES_AT_START, PINGS_AT_START);

		if (finding == NOT_FOUND ||
		    (configure && !mc3377xc_configure(afe, &afe->devices[afe->n_ready], finding == NEW_ADDRESS)))
			break;
		afe->devices[afe->n_ready++].newcomer = true;
	}
	if (afe->n_ready > 0)
		return mc3377xc_link_status(afe->link, error);

	r = mc3377xc_link_diagnose(afe->link, error);
	if (r < 0)
		return r;
	mc3377xc_describe_break(afe, error);
	return -ENODEV;
}
