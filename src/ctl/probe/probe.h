#pragma once

#include <stdio.h>

#include "bmsd/afe.h"

extern const char *const probe_bus_names[BUS_TYPE_COUNT];

/* A whole configuration for what was found, with the facts that no probe can know marked as such. */
void probe_write_yaml(FILE *out, const struct chain_config *chain, const struct afe_probe_result *found,
		      const struct report *report);
