/* Which of the configured strings a saved one is, after the configuration may have been edited. */
#pragma once

#include "store/formats.h"

struct string_identity identity_of(const struct string_config *string);

/* The sets have a bit for each configured string. */
struct matches {
	struct match {
		unsigned possible; /* it could be any of these; none if it is gone */
		int likeliest;	   /* the one that nothing else fits as well, or -1 */
	} of[PACK_MAX_STRINGS];	   /* by saved string */
	unsigned newcomers;	   /* those that no saved string points at */
};

struct matches identity_match(const struct saved_state *saved, const struct string_names *names,
			      const struct string_identity *identities);
