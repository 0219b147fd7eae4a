/* Contactors and MOSFETs, and the directions in which they let a string conduct. */
#include "sim/link.h"

#define CLOSING_US (20 * US_PER_MS)
#define OPENING_US (10 * US_PER_MS)

/* One word holds all that a contact's position follows from, so that the control loop can use it without a lock. */
#define DRIVE_COIL UINT64_C(1)
#define DRIVE_WAS_CLOSED UINT64_C(2)
#define DRIVE_TIME_SHIFT 2

const char *const sim_contactor_names[CONTACTOR_COUNT] = { "negative", "precharge", "positive", "charge", "discharge" };

static uint64_t arrives_us(uint64_t drive)
{
	return (drive >> DRIVE_TIME_SHIFT) + (drive & DRIVE_COIL ? CLOSING_US : OPENING_US);
}

static bool pulled_in(uint64_t drive, uint64_t now_us)
{
	return drive & (now_us >= arrives_us(drive) ? DRIVE_COIL : DRIVE_WAS_CLOSED);
}

static bool despite_faults(const struct sim_contactor *contactor, bool closed)
{
	int state = contactor->state;

	return state == SIM_CONTACT_OK ? closed : state == SIM_CONTACT_WELDED;
}

bool sim_contactor_coil(const struct sim_contactor *contactor)
{
	return contactor->drive & DRIVE_COIL;
}

void sim_contactor_drive(struct sim_contactor *contactor, bool coil, uint64_t now_us)
{
	if (coil != sim_contactor_coil(contactor))
		contactor->drive = now_us << DRIVE_TIME_SHIFT | (coil ? DRIVE_COIL : 0) |
				   (pulled_in(contactor->drive, now_us) ? DRIVE_WAS_CLOSED : 0);
}

bool sim_contactor_closed(const struct sim_contactor *contactor, uint64_t now_us)
{
	return despite_faults(contactor, pulled_in(contactor->drive, now_us));
}

bool sim_switch_has(const struct sim_string *string, enum contactor which)
{
	const struct switch_config *config = &string->config->switching;

	if (config->type == SWITCH_AFE_FETS)
		return which == CONTACTOR_CHARGE || which == CONTACTOR_DISCHARGE;
	return config->type == SWITCH_CONTACTORS && config->contactors[which].coil.present;
}

bool sim_switch_driven(const struct sim_string *string, enum contactor which)
{
	const struct switch_config *config = &string->config->switching;

	if (config->type != SWITCH_AFE_FETS)
		return sim_contactor_coil(&string->contactors[which]);

	const struct sim_board *board = string->chains[config->chain].boards;

	return (which == CONTACTOR_CHARGE && board->charge_fet) ||
	       (which == CONTACTOR_DISCHARGE && board->discharge_fet);
}

static bool is_closed(const struct sim_string *string, enum contactor which, uint64_t now_us)
{
	if (string->config->switching.type == SWITCH_AFE_FETS)
		return despite_faults(&string->contactors[which], sim_switch_driven(string, which));
	return sim_contactor_closed(&string->contactors[which], now_us);
}

bool sim_switch_moved(const struct sim_string *string, uint64_t now_us)
{
	for (enum contactor which = 0; which < CONTACTOR_COUNT; which++)
		if (is_closed(string, which, now_us) != string->contactors[which].closed)
			return true;
	return false;
}

uint64_t sim_switch_next_move_us(const struct sim_string *string, uint64_t now_us)
{
	uint64_t next_us = NEVER_US;

	for (size_t i = 0; i < CONTACTOR_COUNT; i++) {
		uint64_t drive = string->contactors[i].drive;

		if (drive && arrives_us(drive) > now_us)
			next_us = MIN(next_us, arrives_us(drive));
	}
	return next_us;
}

/* Where the switch has no such part, there is a wire. */
static bool conducts(const struct sim_string *string, enum contactor which)
{
	return string->contactors[which].closed || !sim_switch_has(string, which);
}

void sim_switch_update(struct sim *sim, struct sim_string *string)
{
	bool was_closed = string->main_closed;

	for (enum contactor which = 0; which < CONTACTOR_COUNT; which++) {
		struct sim_contactor *contactor = &string->contactors[which];
		bool closed = is_closed(string, which, sim->now_us);

		contactor->closings += closed && !contactor->closed;
		contactor->closed = closed;
	}

	bool through = conducts(string, CONTACTOR_NEGATIVE) && conducts(string, CONTACTOR_POSITIVE);

	string->can_charge = through && conducts(string, CONTACTOR_CHARGE);
	string->can_discharge = through && conducts(string, CONTACTOR_DISCHARGE);
	/* The load side is measured behind MOSFETs, but ahead of the charge and discharge relays. */
	string->main_closed = string->config->switching.type == SWITCH_AFE_FETS ? string->can_discharge : through;
	string->precharging = !through && conducts(string, CONTACTOR_NEGATIVE) &&
			      string->contactors[CONTACTOR_PRECHARGE].closed && !string->precharge_open;

	if (string->main_closed && !was_closed && string->config->switching.type == SWITCH_CONTACTORS)
		string->worst_closing_v = fmax(string->worst_closing_v, fabs(string->source_v - sim->bus.voltage_v));
}
