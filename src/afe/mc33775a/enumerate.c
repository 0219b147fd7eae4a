/* Wakes the devices and gives them addresses, whatever state they are in, and finds where a chain ends. */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "afe/mc33775a/state.h"

#define ATTEMPTS 3
#define KEEP_ALIVE_US (200 * US_PER_MS)

void mc33775a_lose(struct afe *afe, size_t module, const char *format, ...)
{
	va_list arguments;

	if (module > afe->n_present)
		return;

	afe->n_present = module;
	va_start(arguments, format);
	vsnprintf(afe->absence, sizeof(afe->absence), format, arguments);
	va_end(arguments);
}

void mc33775a_keep_alive(struct afe *afe, size_t end)
{
	if (now_us_of(afe) - afe->kept_alive_us < KEEP_ALIVE_US)
		return;

	/* Frames for other devices may not count, so each gets one of its own. */
	for (size_t module = 0; module < end; module++)
		mc33775a_link_write(&afe->link, device_of(module), SYS_COM_TO_CFG, mc33775a_timeout_code(afe));
	mc33775a_link_flush(&afe->link);
	afe->kept_alive_us = now_us_of(afe);
}

static unsigned com_config(const struct afe *afe, size_t module)
{
	return FIELD_PREP(DADD, device_of(module)) | FIELD_PREP(CADD, afe->link.chain_address) | BUSFW;
}

/*
 * Any frame wakes a device and is lost, and deep sleep is a reset. So this leaves the device awake and without an
 * address, whether it was cold, asleep or running. One that had reset itself keeps its reason for that.
 */
static void wake_afresh(struct mc33775a_link *link, unsigned device, unsigned reset_address)
{
	mc33775a_link_nop(link, device);
	mc33775a_link_pause(link, WAKE_US);
	mc33775a_link_drain(link);
	mc33775a_link_write(link, reset_address, SYS_MODE, MODE_DEEP_SLEEP);
	mc33775a_link_pause(link, DEEP_SLEEP_US);
	mc33775a_link_nop(link, device);
	mc33775a_link_pause(link, WAKE_US);
}

static int call(struct afe *afe, size_t module)
{
	uint16_t seen = 0;

	mc33775a_link_forgive(&afe->link);
	mc33775a_link_drain(&afe->link);
	mc33775a_link_read(&afe->link, device_of(module), SYS_COM_CFG, &seen, 1);
	mc33775a_link_flush(&afe->link);
	if (failure_of(afe, module))
		return failure_of(afe, module);
	return seen == com_config(afe, module) ? 0 : -EPROTO;
}

static int enumerate_one(struct afe *afe, size_t module, bool again)
{
	struct mc33775a_link *link = &afe->link;
	struct device *self = &afe->devices[module];
	unsigned device = device_of(module);
	uint16_t seen[2] = { 0 };

	/* Should the first device hold some other address, a broadcast reaches it, and there is nobody to spare. */
	wake_afresh(link, device, again && module == 0 ? DEVICE_ALL : device);
	*self = (struct device){ .vaux_v = UNKNOWN };

	/* An earlier device that has reset meanwhile would take the address. Then the one before this does not answer.
	 */
	int r = module > 0 ? call(afe, module - 1) : 0;

	if (r < 0)
		return r;

	mc33775a_link_forgive(link);
	link->counters[device] = 0;
	mc33775a_link_write(link, DEVICE_UNENUMERATED, SYS_COM_CFG, com_config(afe, module));
	mc33775a_link_read(link, device, SYS_COM_CFG, seen, ARRAY_SIZE(seen));
	mc33775a_link_write(link, device, SYS_COM_TO_CFG, mc33775a_timeout_code(afe));
	mc33775a_link_read(link, device, FEH_POR_REASON, &self->reset_reason, 1);
	mc33775a_link_read(link, device, FEH_WAKEUP_REASON, &self->wake_reason, 1);
	mc33775a_link_read(link, device, FEH_MON_BIST_RES, &self->bist, 1);
	mc33775a_link_flush(link);
	if (failure_of(afe, module))
		return failure_of(afe, module);

	/* A device that missed its reset has passed the address on to another. The next attempt resets both. */
	return seen[0] == com_config(afe, module) && seen[1] != mc33775a_timeout_code(afe) ? 0 : -EPROTO;
}

size_t mc33775a_enumerate(struct afe *afe, size_t end, bool patient)
{
	while (afe->n_present < end && !afe->link.port_error) {
		size_t module = afe->n_present;
		int r = enumerate_one(afe, module, false);

		for (int attempt = 1; r < 0 && (patient || r != -ETIMEDOUT) && attempt < ATTEMPTS; attempt++)
			r = enumerate_one(afe, module, true);
		/* The silence is accounted for, and has touched no other device. */
		afe->link.timed_out = false;
		if (r < 0) {
			mc33775a_lose(afe, module, "%s", mc33775a_link_failure_text(r));
			break;
		}
		patient = true;
		mc33775a_keep_alive(afe, afe->n_present++);
	}
	return afe->n_present;
}

void mc33775a_find_end(struct afe *afe)
{
	for (size_t module = 0; module < afe->n_present; module++) {
		int r = -ETIMEDOUT;

		for (int attempt = 0; r < 0 && attempt < ATTEMPTS; attempt++)
			r = call(afe, module);
		if (r < 0)
			mc33775a_lose(afe, module, "%s", mc33775a_link_failure_text(r));
	}
	afe->link.timed_out = false;
}
