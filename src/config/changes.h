/* A configuration with some keys changed, as a scenario asks for one. */
#pragma once

#include "bmsd/config.h"
#include "config/tree.h"

/*
 * `base` with the map `changes` laid over its file as by tree_merge(). NULL after a problem, which points into
 * `changes`: at the key to blame, or else at its start.
 */
struct config *config_derive(struct problems *problems, const struct config *base, const struct node *changes);
