/* The balancing modes, their timers and the switches ("Cell Balancing"). */
#include "chip.h"

#define US_PER_MINUTE (60 * US_PER_S)
#define US_PER_HOUR (60 * US_PER_MINUTE)
#define DUTY_STEPS 16
#define FILTER_SETTLING_CYCLES 16
#define LEAST_EXTRA_HOLD_US (5 * US_PER_MINUTE)
#define EXTRA_HOLD_DIVISOR 16
#define OVERSAMPLING_16 3

enum mode { MODE_OFF, MODE_EMERGENCY, MODE_MANUAL, MODE_INDIVIDUAL = 4, MODE_GROUP = 6 };
enum unit { UNIT_NONE, UNIT_SECOND, UNIT_MINUTE, UNIT_HOUR };
enum phase { PHASE_EVEN, PHASE_AFTER_EVEN, PHASE_ODD, PHASE_AFTER_ODD, PHASE_COUNT };
enum hold { HOLD_NONE, HOLD_WHILE_TIMING, HOLD_LONGER, HOLD_FOREVER };

/* From manual on, the lowest bit only chooses the unit. */
static enum mode mode_of(const struct device *device)
{
	unsigned field = FIELD_GET(CBMODE, device->reg[BALCTRL]);

	return field < MODE_MANUAL ? field : field & ~1U;
}

static bool is_automatic(const struct device *device)
{
	return mode_of(device) != MODE_OFF && mode_of(device) != MODE_MANUAL;
}

static enum unit unit_of(const struct device *device)
{
	if (mode_of(device) < MODE_MANUAL)
		return mode_of(device) == MODE_OFF ? UNIT_NONE : UNIT_HOUR;
	return FIELD_GET(CBMODE, device->reg[BALCTRL]) & 1 ? UNIT_MINUTE : UNIT_SECOND;
}

static uint64_t unit_us(const struct device *device)
{
	static const uint64_t units_us[] = { US_PER_S, US_PER_S, US_PER_MINUTE, US_PER_HOUR };

	return units_us[unit_of(device)];
}

static uint64_t expiry_us(const struct device *device, unsigned channel)
{
	unsigned units = device->reg[BALEXP1 + when(mode_of(device) == MODE_INDIVIDUAL, channel)];

	return units == CBEXP_FOREVER ? NEVER_US : units * unit_us(device);
}

static uint64_t last_expiry_us(const struct device *device)
{
	uint64_t last_us = 0;

	for (unsigned channel = 0; channel < N_CELLS; channel++)
		last_us = MAX(last_us, expiry_us(device, channel));
	return last_us;
}

/* The even and the odd cells each get half a second or half a minute, and conduct for the duty's share of it. */
static uint64_t phase_us(const struct device *device, enum phase phase)
{
	uint64_t turn_us = MIN(unit_us(device), US_PER_MINUTE) / 2;
	uint64_t on_us = turn_us * (FIELD_GET(CBDUTY, device->reg[BALCTRL]) + 1) / DUTY_STEPS;

	return phase == PHASE_EVEN || phase == PHASE_ODD ? on_us : turn_us - on_us;
}

static void end(struct device *device, enum balance_state state, unsigned alert)
{
	if (device->balance.state != BALANCE_RUNNING)
		return;
	device->balance.state = state;
	device->reg[STATUS3] |= alert;
}

static void expire(struct device *device)
{
	device->balance.timing = false;
	device->balance.ended_us = device->now_us;
	end(device, BALANCE_FINISHED, ALRTCBDONE);
}

static void plan_notification(struct device *device)
{
	unsigned period = FIELD_GET(CBNTFYCFG, device->reg[BALDLYCTRL]);

	device->balance.notify_us =
		period && is_automatic(device) ? device->now_us + (US_PER_HOUR << (period - 1)) : NEVER_US;
}

void maxsim_restart_balance_timer(struct device *device)
{
	if (mode_of(device) != MODE_MANUAL || !device->balance.timing)
		return;

	uint64_t limit_us = has(device, DEFECT_BALANCE_TIMER_STUCK) ? NEVER_US : expiry_us(device, 0);

	device->balance.timer_us = device->now_us;
	device->balance.next_us = limit_us == NEVER_US ? NEVER_US : device->now_us + limit_us;
}

void maxsim_start_balancing(struct device *device)
{
	device->balance = (struct balance){ 0 };
	device->reg[BALUVSTAT] = 0;
	if (mode_of(device) == MODE_OFF)
		return;

	device->balance = (struct balance){
		.state = BALANCE_RUNNING,
		.timing = true,
		.start_us = device->now_us,
		.next_us = device->now_us + phase_us(device, PHASE_EVEN),
	};
	plan_notification(device);
	maxsim_restart_balance_timer(device);
	if (last_expiry_us(device) == 0)
		expire(device);
}

bool maxsim_balancing_measures(const struct device *device)
{
	return is_automatic(device) && (device->reg[BALCTRL] & CBMEASURES);
}

static void stop_low_cells(struct device *device)
{
	uint16_t *reg = device->reg;
	unsigned measured = reg[MEASUREEN1] & ~reg[POLARITYCTRL], threshold = FIELD_GET(ADC_CODE, reg[BALAUTOUVTHR]);

	for (unsigned channel = 0; channel < N_CELLS; channel++)
		if (!(measured & BIT(channel)) || device->scan.filter[CELL1 - CSA + channel] < threshold)
			reg[BALUVSTAT] |= reg[BALSWCTRL] & BIT(channel);
	if (reg[BALUVSTAT] == reg[BALSWCTRL])
		end(device, BALANCE_FINISHED, ALRTCBDONE);
}

static void supervise_cycle(struct device *device)
{
	static const uint8_t calibration_periods[] = { 0, 2, 4, 8, 12, 16, 24, 32 };
	const uint16_t *reg = device->reg;
	unsigned period = calibration_periods[FIELD_GET(CBCALDLY, reg[BALDLYCTRL])], cycle = ++device->balance.n_cycles;
	unsigned control =
		(reg[SCANCTRL] & ALTMUXSEL) | ALRTFILTSEL | AMENDFILT | RDFILT | FIELD_PREP(OVSAMPL, OVERSAMPLING_16);
	bool seeded = reg[BALCTRL] & CBIIRINIT;

	if (period > 0 && cycle % period == 0)
		maxsim_calibrate(device);
	else if (!device->board->ignores_conversions)
		maxsim_measure(device, control, seeded && cycle == 1);

	if ((reg[ALRTSUM] & CALIBRATION_ALERTS) && (reg[ACQCFG] & ADCCALEN))
		end(device, BALANCE_FAULT, ALRTCBCAL);
	else if ((reg[BALCTRL] & CBMEASEN) == CBMEASEN && mode_of(device) != MODE_EMERGENCY &&
		 (!seeded || cycle > FILTER_SETTLING_CYCLES))
		stop_low_cells(device);
}

static void end_cycle(struct device *device)
{
	struct balance *balance = &device->balance;

	if (!has(device, DEFECT_BALANCE_TIMER_STUCK))
		balance->timer_us += phase_us(device, PHASE_EVEN);
	else if (!(device->reg[DEVCFG2] & CBTODIS))
		end(device, BALANCE_FAULT, ALRTCBTIMEOUT);
	if (balance->state == BALANCE_RUNNING && maxsim_balancing_measures(device))
		supervise_cycle(device);
	if (balance->timer_us >= last_expiry_us(device))
		expire(device);
}

uint64_t maxsim_next_balance_event(const struct device *device)
{
	return device->balance.timing ? MIN(device->balance.next_us, device->balance.notify_us) : NEVER_US;
}

void maxsim_balance_event(struct device *device)
{
	struct balance *balance = &device->balance;

	if (balance->notify_us <= balance->next_us) {
		device->reg[STATUS3] |= ALRTCBNTFY;
		plan_notification(device);
	} else if (!is_automatic(device)) {
		expire(device);
	} else {
		balance->phase = (balance->phase + 1) % PHASE_COUNT;
		balance->next_us += phase_us(device, balance->phase);
		if (balance->phase == PHASE_EVEN)
			end_cycle(device);
	}
}

uint16_t maxsim_balance_status(const struct device *device)
{
	const struct balance *balance = &device->balance;
	uint64_t counted_us = balance->timer_us;

	if (mode_of(device) == MODE_OFF)
		return 0;
	if (!balance->timing)
		counted_us = last_expiry_us(device);
	else if (mode_of(device) == MODE_MANUAL)
		counted_us = has(device, DEFECT_BALANCE_TIMER_STUCK) ? 0 : device->now_us - balance->timer_us;
	return FIELD_PREP(CBUNIT, unit_of(device)) |
	       FIELD_PREP(CBCNTR, (device->now_us - balance->start_us) / US_PER_S) |
	       FIELD_PREP(CBTIMER, counted_us / unit_us(device));
}

uint64_t maxsim_held_until_us(const struct device *device)
{
	enum hold hold = FIELD_GET(HOLDSHDNL, device->reg[BALCTRL]);

	if (hold == HOLD_NONE || !is_automatic(device))
		return 0;
	if (hold == HOLD_FOREVER || device->balance.timing)
		return NEVER_US;
	if (hold == HOLD_WHILE_TIMING)
		return device->balance.ended_us;
	return device->balance.ended_us + MAX(LEAST_EXTRA_HOLD_US, last_expiry_us(device) / EXTRA_HOLD_DIVISOR);
}

/* Table 32. The balancing registers stay locked after the operation has ended, until the mode is cleared. */
bool maxsim_balancing_locks(const struct device *device, unsigned address)
{
	if (address >= POLARITYCTRL && address <= DIAGGENCFG)
		return is_automatic(device) && device->balance.state == BALANCE_RUNNING &&
		       (maxsim_balancing_measures(device) || !has(device, QUIRK_SCANS_WHILE_AUTOMATIC));
	if (address == BALEXP1)
		return mode_of(device) != MODE_OFF;
	if (address == BALSWCTRL || address == BALDLYCTRL)
		return is_automatic(device);
	return address > BALEXP1 && address <= BALAUTOUVTHR && mode_of(device) >= MODE_INDIVIDUAL;
}

unsigned maxsim_fitted_cells(const struct device *device)
{
	unsigned top = FIELD_GET(TOPCELL1, device->reg[PACKCFG]);

	return top == FIELD_GET(TOPCELL2, device->reg[PACKCFG]) ? (BIT(top) - 1) & ALL_CELLS : ALL_CELLS;
}

unsigned maxsim_test_pattern(const struct device *device, enum scan_kind kind)
{
	unsigned cells = when(kind == SCAN_ODD_WIRES, ODD_CELLS) | when(kind == SCAN_EVEN_WIRES, EVEN_CELLS);

	cells = kind == SCAN_SWITCH_OPEN ? device->reg[BALSWCTRL] : cells & maxsim_fitted_cells(device);
	return cells & ~device->reg[POLARITYCTRL];
}

static unsigned automatic_switches(const struct device *device)
{
	const struct balance *balance = &device->balance;
	unsigned cells = when(balance->phase == PHASE_EVEN, EVEN_CELLS) | when(balance->phase == PHASE_ODD, ODD_CELLS);

	if (mode_of(device) != MODE_EMERGENCY || has(device, QUIRK_EMERGENCY_USES_MASK))
		cells &= device->reg[BALSWCTRL] & ~device->reg[BALUVSTAT];
	for (unsigned channel = 0; channel < N_CELLS; channel++)
		cells &= ~when(balance->timer_us >= expiry_us(device, channel), BIT(channel));
	return cells;
}

/* A switch test needs no scan to close its switches, and no timer opens them. */
static unsigned commanded_switches(const struct device *device)
{
	enum scan_kind kind = FIELD_GET(SCANCFG, device->reg[SCANCTRL]);
	bool running = device->balance.state == BALANCE_RUNNING;

	if (running && is_automatic(device))
		return automatic_switches(device) & ~device->reg[POLARITYCTRL];
	if (kind >= SCAN_SWITCH_SHORT)
		return maxsim_test_pattern(device, kind);
	if (!running || (device->scan.running && (device->scan.control & AUTOBALSWDIS)))
		return 0;
	return device->reg[BALSWCTRL] & ~device->reg[POLARITYCTRL];
}

static bool closes_top_pair(const struct device *device, unsigned switches)
{
	unsigned top = maxsim_supply_cell(device);

	return top > 0 && (switches & BIT(top - 1)) && (switches & BIT(top - 2));
}

void maxsim_settle_balancing(struct device *device)
{
	if ((device->reg[BALCTRL] & CBTEMPEN) && (device->reg[FMEA2] & ALRTTEMP) &&
	    (is_automatic(device) || !has(device, QUIRK_MANUAL_IGNORES_HEAT)))
		end(device, BALANCE_FAULT, ALRTCBTEMP);

	unsigned switches = commanded_switches(device) & ~device->defects[DEFECT_SWITCH_OPEN];

	if (closes_top_pair(device, switches) && !closes_top_pair(device, device->board->bleeding))
		maxsim_violation(device->chain, "the two top switches of a flexible pack were closed together");
	device->board->bleeding = switches | device->defects[DEFECT_SWITCH_SHORT];
	device->board->bleeds_for_test = FIELD_GET(SCANCFG, device->reg[SCANCTRL]) >= SCAN_SWITCH_SHORT;
}
