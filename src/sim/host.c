/* What becomes of the coils when the daemon dies: the lines' own levels, the unit's clean-up and a heartbeat relay. */
#include <errno.h>

#include "sim/command.h"

enum host_part { HOST_LINES, HOST_UNIT, HOST_RELAY };

uint64_t sim_relay_drops_us(const struct sim *sim)
{
	if (!sim->has_relay || sim->relay_open)
		return NEVER_US;
	return sim->heartbeat_us + SIM_RELAY_PERIODS * (sim->config->scan_period_ms * US_PER_MS);
}

void sim_relay_follow(struct sim *sim)
{
	if (sim->now_us < sim_relay_drops_us(sim))
		return;

	sim->relay_open = true;
	sim_lines_drive_coils(sim);
}

void sim_relay_feed(struct sim *sim)
{
	sim->heartbeats++;
	sim->heartbeat_us = sim_now_us(sim);
	if (atomic_exchange(&sim->relay_open, false))
		sim_lines_drive_coils(sim);
}

void sim_kill_host(struct sim *sim)
{
	sim_lock(sim);
	sim->host++;
	if (sim->lines_drop)
		sim_lines_release_coils(sim);
	for (struct sim_string *string = sim->strings; string < sim->strings_end; string++)
		for (size_t i = 0; i < string->config->n_chains; i++)
			sim_chain_drop_received(&string->chains[i]);
	sim_unlock(sim);
}

struct sim_host_truth sim_host_truth(struct sim *sim)
{
	sim_lock(sim);
	struct sim_host_truth truth = { sim->lines_drop, !sim->lacks_unit, sim->has_relay };
	sim_unlock(sim);
	return truth;
}

static int fit_relay(struct sim_call *call, bool fitted)
{
	struct sim *sim = call->sim;

	if (fitted && !sim->config->protection.heartbeat.present)
		return error_set(call->error, -EINVAL, "the relay needs a line; set protection.heartbeat");

	sim->has_relay = fitted;
	sim->relay_open = false;
	sim->heartbeat_us = sim->now_us;
	sim_lines_drive_coils(sim);
	return 0;
}

static int change_host(struct sim_call *call)
{
	bool first = call->choices[0] == 0;

	if (call->variant == HOST_RELAY)
		return fit_relay(call, first);
	*(call->variant == HOST_LINES ? &call->sim->lines_drop : &call->sim->lacks_unit) = !first;
	return 0;
}

const struct sim_command sim_host_commands[] = {
	{ "host lines keep|drop", change_host, HOST_LINES, "what a coil's line does when the daemon dies" },
	{ "host unit on|off", change_host, HOST_UNIT, "whether --open-outputs runs then, in a scenario" },
	{ "host relay on|off", change_host, HOST_RELAY, "a relay that cuts the coils when the heartbeat stops" },
	{ NULL },
};
