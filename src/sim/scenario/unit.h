/* What the systemd unit does after the daemon has died. */
#pragma once

#include "bmsd/sim.h"

/* Takes the lines and drives them false, as --open-outputs does, unless `host unit off` has been given. */
void unit_open_outputs(const struct config *config, struct sim *sim);
