/* Takes enumerated modules to where they can be scanned. They go through each step together, to share its waits. */
#include "afe/mc33775a/state.h"

#define ATTEMPTS 2

static void write_stages(struct afe *afe, size_t module, unsigned stages)
{
	const struct settings *settings = &afe->devices[module].settings;

	for (const struct setting *setting = settings->list; setting < settings->list + settings->count; setting++)
		if (setting->stage & stages & ~STAGE_MEASURING)
			mc33775a_link_write_many(&afe->link, device_of(module), setting->address, setting->values,
						 setting->count);
	if (stages & STAGE_MEASURING)
		mc33775a_link_write(&afe->link, device_of(module), ALLM + UNIT_CFG, mc33775a_unit_config(afe, true));
}

/* Writes get no answer. Returns the first setting that does not read back, or NULL; see the link's failure too. */
static const struct setting *verify_stages(struct afe *afe, size_t module, unsigned stages)
{
	struct settings *settings = &afe->devices[module].settings;
	struct setting *end = settings->list + settings->count;

	for (struct setting *setting = settings->list; setting < end; setting++)
		if (setting->stage & stages)
			mc33775a_link_read(&afe->link, device_of(module), setting->address, setting->seen,
					   setting->count);
	mc33775a_link_flush(&afe->link);

	for (const struct setting *setting = settings->list; setting < end; setting++)
		if ((setting->stage & stages) && !mc33775a_setting_holds(setting))
			return setting;
	return NULL;
}

static void apply_to(struct afe *afe, size_t module, unsigned stages)
{
	const struct setting *refused = NULL;

	mc33775a_settings_build(afe, module);
	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		mc33775a_link_forgive(&afe->link);
		if (stages & STAGE_CHANNELS)
			mc33775a_link_write(&afe->link, device_of(module), ALLM + UNIT_CFG,
					    mc33775a_unit_config(afe, false));
		write_stages(afe, module, stages);
		refused = verify_stages(afe, module, stages);
		if (!refused && !failure_of(afe, module))
			return;
	}
	if (failure_of(afe, module))
		mc33775a_lose(afe, module, "%s", mc33775a_link_failure_text(failure_of(afe, module)));
	else
		mc33775a_lose(afe, module, "does not keep the setting at 0x%04X", refused->address);
}

void mc33775a_apply(struct afe *afe, size_t first, size_t end, unsigned stages)
{
	for (size_t module = first; module < MIN(end, afe->n_present); module++) {
		apply_to(afe, module, stages);
		mc33775a_keep_alive(afe, afe->n_present);
	}
}

/* From the far end, since an alarm that was passed on can be cleared only after its source. */
static void clear_alarm_line(struct afe *afe, size_t end)
{
	for (size_t module = end; module-- > 0;)
		mc33775a_link_read(&afe->link, device_of(module), FEH_ALARM_OUT_REASON,
				   &afe->devices[module].status.reason, 1);
	mc33775a_link_flush(&afe->link);
}

void mc33775a_configure(struct afe *afe, size_t first, size_t end)
{
	mc33775a_apply(afe, first, end, STAGE_BASE | STAGE_CHANNELS);
	if (option_of(afe, OPT_VAUX_CHECK))
		mc33775a_measure_vaux(afe, first, MIN(end, afe->n_present));
	mc33775a_apply(afe, first, end, STAGE_CHANNELS | STAGE_LIMITS | STAGE_MEASURING);
	if (afe->n_present <= first)
		return;

	/* What was flagged on the way here means nothing, and a real cause is flagged again. */
	mc33775a_link_pause(&afe->link, MAX(MEASEN_US, ASSUMED_COMPARATOR_US));
	for (size_t module = first; module < MIN(end, afe->n_present); module++)
		mc33775a_status_clear(afe, module);
	mc33775a_link_flush(&afe->link);
	mc33775a_apply(afe, first, end, STAGE_ALARM);
	clear_alarm_line(afe, MIN(end, afe->n_present));
}

void mc33775a_extend(struct afe *afe, bool patient)
{
	size_t first = afe->n_present;

	if (mc33775a_enumerate(afe, afe->context->chain->n_modules, patient) == first)
		return;

	mc33775a_configure(afe, first, afe->n_present);
	/* An open wire has to be known before the first reading can close the switch. */
	mc33775a_checks_run(afe, first, afe->n_present);
	for (size_t module = first; module < afe->n_present; module++)
		if (afe->devices[module].check.due_us == 0)
			mc33775a_lose(afe, module, "could not complete its start-up checks");
}
