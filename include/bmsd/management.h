/* Estimation, operating limits and balancing: the part of the core that advises and never opens a switch. */
#pragma once

#include "bmsd/core.h"

struct management;

/* `memory` may be NULL. Nothing allocates after this. */
int management_new(const struct config *config, const struct memory *memory, struct management **ret);
void management_free(struct management *management);
void management_set_config(struct management *management, const struct config *config);
/* Before the first step: a charge that somebody states, trusted like a saved one of unknown age. */
void management_assume_soc(struct management *management, size_t string, double soc_pct);

/*
 * Reads the readings, states, `allowed` and faults of the snapshot, and writes every `gauge`, `limits` and
 * `cell_gauges` in it. It runs after each protection step, so also when a string's taken_us has not moved.
 */
void management_step(struct management *management, struct snapshot *snapshot);

/* The cells to bleed in a module, which counts through the string: a bit per cell. */
uint16_t management_balance(const struct management *management, size_t string, size_t module);
/* COMMAND_BALANCE, with its string and cell already checked. */
void management_override_balance(struct management *management, const struct command *command, uint64_t now_us);

/* Writes each string's `gauge` and `cells`. */
void management_remember(const struct management *management, struct memory *memory);
