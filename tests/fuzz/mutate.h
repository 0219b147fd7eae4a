#pragma once

#include "bmsd/base.h"

/* Changes a number or a whole line, which mostly leaves the syntax intact. The new size, or 0 if nothing changed. */
size_t mutate_text(uint8_t *data, size_t size, size_t max_size, unsigned seed);
