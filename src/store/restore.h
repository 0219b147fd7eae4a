/* Hands saved state to the strings that it belongs to. */
#pragma once

#include "store/formats.h"

/* `memory` is that of a first start, for the configured strings with these names and identities. Logs its doubts. */
void restore_memory(const struct saved_state *saved, const struct string_names *names,
		    const struct string_identity *identities, struct memory *memory);

/* Adds whatever would keep a switch open after a restart. Both have the same strings. True if there was any. */
bool memory_add_cautions(struct memory *to, const struct memory *from);
