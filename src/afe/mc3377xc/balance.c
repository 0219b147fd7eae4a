/* Bleeding, always on the chip's shortest timer, so that it ends within 30 s of the last scan. */
#include "afe/mc3377xc/device.h"

#define RENEW_US (10 * US_PER_S)

void mc3377xc_queue_balancing_off(struct afe *afe, struct device *device)
{
	for (unsigned channel = 0; channel < afe->n_channels; channel++)
		queue_write(afe, device, REG_CB1_CFG + channel, 0);
	device->balancing = device->balancing_confirmed = 0;
}

/* Returns whether anything had to be written. */
static bool queue_changes(struct afe *afe, struct device *device, unsigned wanted)
{
	uint64_t now = now_us(afe);
	bool doubtful = device->balancing != device->balancing_confirmed;
	bool renew = doubtful || now >= device->balancing_renew_us;
	unsigned changed = (device->balancing ^ wanted) | (renew ? wanted : 0);

	if (!changed)
		return false;

	if (doubtful)
		queue_write(afe, device, REG_SYS_CFG1, device->settings[REG_SYS_CFG1]);
	FOR_EACH_BIT(channel, changed)
		queue_write(afe, device, REG_CB1_CFG + channel, wanted & BIT(channel) ? CB_EN : 0);

	/* A tenth of a second apart, so that a long chain does not renew all its timers in one scan. */
	if (renew)
		device->balancing_renew_us = now + RENEW_US - device->node.position * 100 * US_PER_MS;
	return true;
}

static uint16_t wanted_channels(const struct afe *afe, const struct device *device, const struct chain_demand *demand)
{
	return afe_cells_to_channels(config_of(afe, device), demand->balance[device->node.position]) &
	       ~device->balancers_shorted;
}

/* A channel counts as on, and gets paused for measuring, until the chip has shown that it is off. */
static void take_status(struct device *device, uint16_t wanted)
{
	if (device->node.failure) {
		device->balancing |= wanted;
		device->balancing_confirmed = 0;
		return;
	}
	device->balancing_confirmed = (uint16_t)reg(device, REG_CB_DRV_STS);
	device->balancing = wanted | device->balancing_confirmed;
}

void mc3377xc_balance(struct afe *afe, uint64_t set, const struct chain_demand *demand, struct chain_scan *scan)
{
	double period_us = (double)afe->context->period_us;
	uint64_t ready = FIRST_MODULES(afe->n_ready), written = 0;

	/* A module without readings bleeds nothing. */
	FOR_EACH_DEVICE(afe, ready) {
		device->node.failure = NULL;
		if (queue_changes(afe, device, set & device_bit(device) ? wanted_channels(afe, device, demand) : 0))
			written |= device_bit(device);
	}
	if (written)
		mc3377xc_wait(afe->link, BALANCER_ON_US);
	FOR_EACH_DEVICE(afe, written)
		queue_read(afe, device, REG_CB_DRV_STS, 1);
	mc3377xc_flush(afe->link);

	FOR_EACH_DEVICE(afe, ready) {
		struct module_scan *module = &scan->modules[device->node.position];

		if (written & device_bit(device))
			take_status(device, set & device_bit(device) ? wanted_channels(afe, device, demand) : 0);
		module->balancing = afe_channels_to_cells(config_of(afe, device), device->balancing_confirmed);
		module->bleed_duty = module->balancing ? fmax(1 - (double)device->paused_us / period_us, 0) : 0;
		device->paused_us = 0;
	}
}
