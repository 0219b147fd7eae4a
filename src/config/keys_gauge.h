/* The sections `cell`, `charging` and `balancing`. */
#pragma once

#include "bmsd/config.h"
#include "config/keys.h"

extern const struct section cell_section, charging_section, balancing_section;

/* Runs once the three tables have been read: loads the profile. False if the profile is not to be had. */
bool gauge_keys_load_profile(struct problems *problems, const struct node *root, const char *base_directory,
			     struct config *config);

/* Runs once the cell, the strings and the limits are valid: fills in derived defaults and checks them against those. */
void gauge_keys_finish(struct problems *problems, const struct node *root, struct config *config);
