#include "sim/scenario/unit.h"

#include "bmsd/lines.h"
#include "bmsd/sim_truth.h"

/* The chips are left to their own timers, which are the slower means and so the one to be judged. */
void unit_open_outputs(const struct config *config, struct sim *sim)
{
	struct lines *lines = NULL;

	if (sim_host_truth(sim).has_unit && lines_new(config, sim_platform(sim), &lines) >= 0)
		lines_free(lines);
}
