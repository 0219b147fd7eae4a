/*
 * The limit flags, the fault registers and the read-back of settings. The chip latches the first two, so a few modules
 * a scan are enough; one that has or may have an alarm is read in every scan.
 */
#include "afe/mc33775a/state.h"

#define MODULES_PER_SCAN 3

static const char *const fault_names[FAULTS_COM][16] = {
	[FAULTS_SUPPLY0] = { "VBAT over-voltage", "VDDA over-voltage", "VDDA under-voltage", "V2P5A over-voltage",
			     "V2P5A under-voltage", "charge pump over-voltage", "charge pump under-voltage",
			     "bias current too high", "bias current too low", "VPREREFS under-voltage",
			     "VAUX over-voltage", "VAUX under-voltage", "VDDC over-voltage", "VDDC under-voltage" },
	[FAULTS_SUPPLY1] = { "VBAT low", "VPREREFS over-voltage", "VDDC high current", "VDDIO over-voltage",
			     "VDDIO under-voltage", "VPRE over-voltage" },
	[FAULTS_ANALOG] = { "the supply monitors failed their self-test", "balancing switch fault",
			    "a fuse bit was corrected" },
};
static const uint16_t defined_faults[FAULTS_COM] = { SUPPLY0_FAULTS, SUPPLY1_FAULTS, ANALOG_FAULTS };
static const uint16_t tripping_faults[FAULTS_COM] = { SUPPLY0_TRIPS, SUPPLY1_TRIPS, ANALOG_TRIPS };

/* Of the lowest bit. */
const char *mc33775a_fault_name(enum fault_register which, unsigned bits)
{
	bits &= defined_faults[which];
	return bits ? fault_names[which][__builtin_ctz(bits)] : "none";
}

static struct setting *setting_in_turn(struct device *device)
{
	return &device->settings.list[device->status.next_setting % device->settings.count];
}

static void queue_module(struct afe *afe, size_t module)
{
	struct mc33775a_link *link = &afe->link;
	struct status *status = &afe->devices[module].status;
	struct setting *setting = setting_in_turn(&afe->devices[module]);
	unsigned device = device_of(module);

	mc33775a_link_read(link, device, PRMM + VC_OV_FLAGS, status->flags, FLAGS_SIZE);
	mc33775a_link_read(link, device, FEH_SUPPLY_FLT_STAT0, status->faults, FAULTS_SIZE);
	mc33775a_link_read(link, device, FEH_ALARM_OUT_REASON, &status->reason, 1);
	mc33775a_link_read(link, device, setting->address, setting->seen, setting->count);
	status->reading = true;
}

void mc33775a_status_queue(struct afe *afe)
{
	for (size_t i = 0; i < MIN(MODULES_PER_SCAN, afe->n_present); i++) {
		afe->next_status = (afe->next_status + 1) % afe->n_present;
		afe->devices[afe->next_status].status.due = true;
	}

	/* The first module knows of every alarm on the line. */
	afe->devices[0].status.due |= mc33775a_alarm_is_chained(afe->context->chain);

	/* From the far end, since an alarm that was passed on can be cleared only after its source. */
	for (size_t module = afe->n_present; module-- > 0;)
		if (afe->devices[module].status.due || afe->alarm_passed_on)
			queue_module(afe, module);
}

static bool has_alarm(const struct device *device)
{
	const uint16_t *flags = device->status.flags, *faults = device->status.faults;

	return flags[FLAGS_OV] || flags[FLAGS_UV1] ||
	       ((flags[FLAGS_AIN_OV] | flags[FLAGS_AIN_UV]) & device->settings.guarded_pins) ||
	       faults[FAULTS_SUPPLY0] || faults[FAULTS_SUPPLY1] || faults[FAULTS_ANALOG];
}

static void take_module(struct afe *afe, size_t module)
{
	struct device *device = &afe->devices[module];
	struct status *status = &device->status;
	const struct setting *setting = setting_in_turn(device);

	status->reading = false;
	status->due = failure_of(afe, module) || has_alarm(device) || status->reason;
	if (failure_of(afe, module))
		return;

	/* Writing them back clears them, and a cause that lasts sets them again. */
	for (unsigned i = 0; i < FAULTS_SIZE; i++)
		if (status->faults[i])
			mc33775a_link_write(&afe->link, device_of(module), FEH_SUPPLY_FLT_STAT0 + i, status->faults[i]);
	status->com_errors += FIELD_GET(COM_ERROR_COUNT, status->faults[FAULTS_COM]);

	status->next_setting++;
	if (!mc33775a_setting_holds(setting))
		mc33775a_lose(afe, module, "has lost the setting at 0x%04X", setting->address);
}

static void take_modules(struct afe *afe)
{
	for (size_t module = afe->n_present; module-- > 0;)
		if (afe->devices[module].status.reading)
			take_module(afe, module);
}

/* Left to the next scan, an alarm from further up would hold the line for a whole period with nothing to explain it. */
static void trace_alarm(struct afe *afe, uint64_t already_read)
{
	for (size_t module = afe->n_present; module-- > 0;) {
		if (already_read >> module & 1)
			mc33775a_link_read(&afe->link, device_of(module), FEH_ALARM_OUT_REASON,
					   &afe->devices[module].status.reason, 1);
		else
			queue_module(afe, module);
	}
	mc33775a_link_flush(&afe->link);
	take_modules(afe);
}

void mc33775a_status_take(struct afe *afe)
{
	struct status *first = &afe->devices[0].status;
	bool expected = afe->alarm_passed_on;
	uint64_t already_read = 0;

	for (size_t module = 0; module < afe->n_present; module++)
		already_read |= (uint64_t)afe->devices[module].status.reading << module;
	take_modules(afe);

	afe->alarm_passed_on = first->reason & EVENT_ALARM_INPUT;
	if (afe->alarm_passed_on && !expected && !afe->link.timed_out)
		trace_alarm(afe, already_read);
}

void mc33775a_status_clear(struct afe *afe, size_t module)
{
	struct status *status = &afe->devices[module].status;

	mc33775a_link_read(&afe->link, device_of(module), PRMM + VC_OV_FLAGS, status->discarded, FLAGS_SIZE);
	/* The analog faults stay: they come from the chip's start-up and would not be flagged again. */
	mc33775a_link_write_many(&afe->link, device_of(module), FEH_SUPPLY_FLT_STAT0, defined_faults, FAULTS_ANALOG);
	status->due |= has_alarm(&afe->devices[module]);
}

/* A reading at a hardware limit means that a flag is waiting, so it is fetched without waiting for the module's turn.
 */
static bool reads_beyond_limits(const struct module_config *config, const struct device *device)
{
	const struct settings *settings = &device->settings;
	bool beyond = false;

	for (unsigned left = config->channels; left; left &= left - 1) {
		int16_t code = (int16_t)device->results[APP_CELLS + __builtin_ctz(left)];

		beyond |= code >= settings->over_code || code <= settings->under_code;
	}
	for (unsigned left = settings->guarded_pins; left; left &= left - 1) {
		int pin = __builtin_ctz(left);
		int16_t code = (int16_t)device->results[APP_PINS + pin];

		beyond |= code >= settings->cold_codes[pin] || code <= settings->hot_codes[pin];
	}
	return beyond;
}

static unsigned channels_past(const struct afe *afe, size_t module, const struct module_scan *scan, enum limit_id limit)
{
	return afe_cells_to_channels(module_of(afe, module),
				     (uint16_t)afe_readings_past(afe->context, module, scan, limit));
}

static unsigned pins_past(const struct afe *afe, size_t module, const struct module_scan *scan, enum limit_id limit)
{
	unsigned pins = 0;

	for (unsigned left = afe_readings_past(afe->context, module, scan, limit); left; left &= left - 1)
		pins |= BIT(module_of(afe, module)->temperatures[__builtin_ctz(left)].input);
	return pins & afe->devices[module].settings.guarded_pins;
}

/* The flags catch any spike, so each counts only where this scan's reading shows its cause. */
static void report_limits(const struct afe *afe, size_t module, struct module_scan *scan)
{
	const struct module_config *config = module_of(afe, module);
	const uint16_t *flags = afe->devices[module].status.flags;
	unsigned over = flags[FLAGS_OV] & channels_past(afe, module, scan, LIMIT_CELL_OVERVOLTAGE);
	unsigned under = flags[FLAGS_UV1] & channels_past(afe, module, scan, LIMIT_CELL_UNDERVOLTAGE);
	unsigned hot = flags[FLAGS_AIN_UV] & pins_past(afe, module, scan, LIMIT_DISCHARGE_OVERTEMPERATURE);
	unsigned cold = flags[FLAGS_AIN_OV] & pins_past(afe, module, scan, LIMIT_DISCHARGE_UNDERTEMPERATURE);

	if (over)
		afe_scan_undelayed_alarm(scan, ALARM_OVERVOLTAGE, "cell %u reached the chip's OV limit",
					 cell_number(config, (unsigned)__builtin_ctz(over)));
	if (under)
		afe_scan_undelayed_alarm(scan, ALARM_UNDERVOLTAGE, "cell %u reached the chip's UV1 limit",
					 cell_number(config, (unsigned)__builtin_ctz(under)));
	if (hot)
		afe_scan_undelayed_alarm(scan, ALARM_TEMPERATURE, "AIN%d is too hot, or shorted", __builtin_ctz(hot));
	if (cold)
		afe_scan_undelayed_alarm(scan, ALARM_TEMPERATURE, "AIN%d is too cold, or open", __builtin_ctz(cold));
}

void mc33775a_status_report(struct afe *afe, size_t module, struct module_scan *scan)
{
	struct device *device = &afe->devices[module];

	if (has_alarm(device))
		report_limits(afe, module, scan);
	for (enum fault_register i = 0; i < FAULTS_COM; i++) {
		unsigned faults = device->status.faults[i] & defined_faults[i], trips = faults & tripping_faults[i];

		if (faults)
			afe_scan_alarm(scan, trips ? ALARM_INTERNAL : ALARM_ADVISORY, "%s",
				       mc33775a_fault_name(i, trips ? trips : faults));
	}
	if (device->bist)
		afe_scan_alarm(scan, ALARM_SELF_TEST, "the monitor for %s failed its self-test",
			       mc33775a_fault_name(FAULTS_SUPPLY0, device->bist));
	if (device->self_test_finding[0])
		afe_scan_alarm(scan, ALARM_SELF_TEST, "%s", device->self_test_finding);

	device->status.due |= reads_beyond_limits(module_of(afe, module), device);
}
