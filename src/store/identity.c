#include "store/identity.h"

#include <string.h>

#include "bmsd/text.h"

_Static_assert(CONTACTOR_COUNT <= MAX_WIRES, "a string's coils must fit");

/* How much each sign says that two strings are the same. A name by position counts only where nothing better can. */
#define WEIGHT_NOT_RULED_OUT 1
#define WEIGHT_POSITION 2
#define WEIGHT_NAME 4
#define WEIGHT_BUS 4
#define WEIGHT_COIL 4

struct evidence {
	size_t n_saved, n_configured;
	unsigned weight[PACK_MAX_STRINGS][PACK_MAX_STRINGS]; /* by saved string, and then by configured string */
};

static void add_wire(struct wiring *wiring, const char *text)
{
	wiring->of[wiring->count++] = checksum((const uint8_t *)text, strlen(text));
}

static void add_bus(struct wiring *buses, const struct bus_config *bus)
{
	char text[PATH_SIZE + 16] = "";

	text_append(text, sizeof(text), "%s", bus->device);
	if (bus->type == BUS_I2C)
		text_append(text, sizeof(text), " %u", bus->address);
	add_wire(buses, text);
}

static void add_coil(struct wiring *coils, const struct gpio_config *coil)
{
	const char *slash = strrchr(coil->chip, '/');
	char text[sizeof(*coil)] = "";

	text_append(text, sizeof(text), "%s %s", slash ? slash + 1 : coil->chip, coil->line_name);
	if (!coil->line_name[0])
		text_append(text, sizeof(text), "%u", coil->line);
	add_wire(coils, text);
}

struct string_identity identity_of(const struct string_config *string)
{
	struct string_identity identity = { .named = string->named };

	for (size_t i = 0; i < string->n_chains; i++)
		add_bus(&identity.buses, &string->chains[i].bus);
	for (size_t i = 0; i < CONTACTOR_COUNT; i++)
		if (string->switching.contactors[i].coil.present)
			add_coil(&identity.coils, &string->switching.contactors[i].coil);
	return identity;
}

static bool share_a_wire(const struct wiring *a, const struct wiring *b)
{
	for (size_t i = 0; i < a->count; i++)
		for (size_t k = 0; k < b->count; k++)
			if (a->of[i] == b->of[k])
				return true;
	return false;
}

static unsigned weigh(const struct string_identity *a, const struct string_identity *b, bool same_name)
{
	return (same_name && a->named && b->named ? WEIGHT_NAME : 0) +
	       (share_a_wire(&a->buses, &b->buses) ? WEIGHT_BUS : 0) +
	       (share_a_wire(&a->coils, &b->coils) ? WEIGHT_COIL : 0);
}

static unsigned possible_for(const struct evidence *evidence, size_t saved)
{
	unsigned possible = 0;

	for (size_t i = 0; i < evidence->n_configured; i++)
		possible |= evidence->weight[saved][i] ? BIT(i) : 0;
	return possible;
}

static unsigned unclaimed_strings(const struct evidence *evidence)
{
	unsigned unclaimed = BIT(evidence->n_configured) - 1;

	for (size_t saved = 0; saved < evidence->n_saved; saved++)
		unclaimed &= ~possible_for(evidence, saved);
	return unclaimed;
}

static bool has_orphan(const struct evidence *evidence)
{
	for (size_t saved = 0; saved < evidence->n_saved; saved++)
		if (!possible_for(evidence, saved))
			return true;
	return false;
}

static bool same_names(const struct string_names *a, const struct string_names *b)
{
	for (size_t i = 0; i < MIN(a->count, b->count); i++)
		if (strcmp(a->of[i], b->of[i]) != 0)
			return false;
	return a->count == b->count;
}

/*
 * Wiring that has gone while other wiring has appeared may be the same devices under new numbers, and a file of version
 * 1 has no wiring at all. Position is then a sign too, and a string without a sign may be any of the `unclaimed`.
 */
static void weigh_positions(struct evidence *evidence, const struct saved_state *saved,
			    const struct string_names *names, unsigned unclaimed)
{
	for (size_t i = 0; i < evidence->n_saved; i++) {
		const struct string_identity *identity = &saved->identities[i];
		int namesake = string_names_find(names, saved->names.of[i]);
		bool adrift =
			identity->buses.count ? namesake >= 0 : !identity->named && !same_names(&saved->names, names);

		adrift &= !possible_for(evidence, i);
		if (namesake >= 0)
			evidence->weight[i][namesake] += WEIGHT_POSITION;
		for (size_t k = 0; adrift && k < evidence->n_configured; k++)
			evidence->weight[i][k] += unclaimed & BIT(k) ? WEIGHT_NOT_RULED_OUT : 0;
	}
}

static bool outweighs_all(const struct evidence *evidence, size_t saved, size_t configured)
{
	unsigned weight = evidence->weight[saved][configured];

	for (size_t i = 0; i < evidence->n_configured; i++)
		if (i != configured && evidence->weight[saved][i] >= weight)
			return false;
	for (size_t i = 0; i < evidence->n_saved; i++)
		if (i != saved && evidence->weight[i][configured] >= weight)
			return false;
	return weight > 0;
}

struct matches identity_match(const struct saved_state *saved, const struct string_names *names,
			      const struct string_identity *identities)
{
	struct evidence evidence = { saved->names.count, names->count };

	for (size_t i = 0; i < evidence.n_saved; i++)
		for (size_t k = 0; k < evidence.n_configured; k++)
			evidence.weight[i][k] = weigh(&saved->identities[i], &identities[k],
						      strcmp(saved->names.of[i], names->of[k]) == 0);
	if (has_orphan(&evidence) && unclaimed_strings(&evidence))
		weigh_positions(&evidence, saved, names, unclaimed_strings(&evidence));

	struct matches matches = { .newcomers = unclaimed_strings(&evidence) };

	for (size_t i = 0; i < evidence.n_saved; i++) {
		matches.of[i] = (struct match){ possible_for(&evidence, i), -1 };
		for (size_t k = 0; k < evidence.n_configured; k++)
			if (outweighs_all(&evidence, i, k))
				matches.of[i].likeliest = (int)k;
	}
	return matches;
}
