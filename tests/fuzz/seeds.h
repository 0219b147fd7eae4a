#pragma once

#include "fuzz.h"

/* Writes the target's seeds into the directory, and its dictionary to DIRECTORY.dict. */
void seeds_write(const struct fuzz_target *target, const char *directory);
