#include <strings.h>

#include "bmsd/afe.h"
#include "build_info.h"

/* A driver's meson.build adds the row "name" for its `const struct afe_chip name_chip`. */
#define DECLARE(name) extern const struct afe_chip name##_chip;
#define LIST(name) &name##_chip,

AFE_CHIPS(DECLARE)
const struct afe_chip *const afe_chips[] = { AFE_CHIPS(LIST) NULL };

const struct afe_chip *afe_chip_find(const char *name)
{
	for (const struct afe_chip *const *chip = afe_chips; *chip; chip++)
		if (strcasecmp((*chip)->name, name) == 0)
			return *chip;
	return NULL;
}
