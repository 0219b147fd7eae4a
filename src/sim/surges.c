/* Loads that come in bursts: a motor that starts, and the inrush of whatever has just got its supply back. */
#include "sim/pack.h"

/* When the latest burst began. */
static uint64_t began_us(const struct sim_surge *surge, uint64_t now_us)
{
	return surge->every_us ? now_us - (now_us - surge->start_us) % surge->every_us : surge->start_us;
}

static bool is_running(const struct sim_surge *surge, uint64_t now_us)
{
	return surge->current_a > 0 && surge->start_us <= now_us && now_us - began_us(surge, now_us) < surge->lasts_us;
}

static uint64_t next_edge_us(const struct sim_surge *surge, uint64_t now_us)
{
	if (is_running(surge, now_us))
		return began_us(surge, now_us) + surge->lasts_us;
	return surge->current_a > 0 && surge->every_us ? began_us(surge, now_us) + surge->every_us : NEVER_US;
}

double sim_surges_a(const struct sim *sim)
{
	return (is_running(&sim->motor, sim->now_us) ? sim->motor.current_a : 0) +
	       (is_running(&sim->inrush, sim->now_us) ? sim->inrush.current_a : 0);
}

uint64_t sim_surges_next_edge_us(const struct sim *sim)
{
	uint64_t motor_us = next_edge_us(&sim->motor, sim->now_us), inrush_us = next_edge_us(&sim->inrush, sim->now_us);

	return MIN(motor_us, inrush_us);
}

void sim_surges_follow_supply(struct sim *sim, bool supplied)
{
	if (supplied && !sim->supplied)
		sim->inrush.start_us = sim->now_us;
	sim->supplied = supplied;
}
