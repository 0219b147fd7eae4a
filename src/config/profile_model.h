/* The section `model` of a profile, and what stands in for it in a profile that was not fitted. */
#pragma once

#include "bmsd/gauge_config.h"
#include "config/keys.h"

extern const struct section profile_model_section;

/* Also sets the profile's resistance, from the tables. */
bool profile_model_read(struct problems *problems, const struct node *map, struct cell_profile *profile);
/* From the profile's resistance, with the shares and the temperature dependence that lithium cells typically have. */
void profile_model_assume(struct cell_profile *profile, double hysteresis_v);

/* Whether each number of a list is above the one before; if not, says so at the first that is not. */
bool profile_list_rises(struct problems *problems, const struct node *list, const double *values, size_t count);
/* Straight between the points, and level beyond them. */
double profile_interpolate(const double *knots, const double *values, size_t count, double at);
