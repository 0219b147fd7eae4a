/* What the pack needs to know of the sense wires, beyond what the models see. */
#pragma once

#include "sim/model.h"

/* The current through a channel's switch while it is closed. */
double sim_board_bleed_a(const struct sim_board *board, unsigned channel);

/* How far above its tap a wire is while these switches are closed; 0 unless it is open. An open one keeps a part. */
double sim_board_float_wire(struct sim_board *board, unsigned wire, uint16_t bleeding);

/* Where in its swing the ripple is, from -1 to 1. */
double sim_ripple_swing(double hz, uint64_t now_us);
