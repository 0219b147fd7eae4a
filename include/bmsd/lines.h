/* The GPIO lines of the control loop. The service loop opens them, since that allocates and may block. */
#pragma once

#include "bmsd/bus.h"
#include "bmsd/core.h"

struct lines;

/* Opens what it can, the outputs as false. A line that is missing is no failure: it shows in the inputs. */
int lines_new(const struct config *config, struct platform *platform, struct lines **ret);
/* Leaves the outputs false. */
void lines_free(struct lines *lines);

/* For the service loop: tries the lines that are missing or have failed. */
void lines_reopen(struct lines *lines);

/* For the control loop. The descriptor is readable when an input has changed, and `edges` passes that on. */
int lines_edge_fd(const struct lines *lines);
void lines_read(struct lines *lines, bool edges, struct core_inputs *inputs);
/* In place of the descriptor: whether an input that has edges differs from the last lines_read(). */
bool lines_poll_edges(struct lines *lines);
void lines_drive(struct lines *lines, const struct core *core);
/* It stands still while a coil's line is out of reach, so that the hardware behind it can open that contactor. */
void lines_toggle_heartbeat(struct lines *lines);
