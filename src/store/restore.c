#include "store/restore.h"

#include <string.h>

#include "bmsd/log.h"
#include "bmsd/text.h"
#include "store/identity.h"

/* False if it has that fault already. */
static bool add_latch(struct memory *memory, const struct fault *fault)
{
	for (size_t i = 0; i < memory->n_latched; i++)
		if (memory->latched[i].code == fault->code && memory->latched[i].string == fault->string)
			return false;

	memory->latched[memory->n_latched++] = *fault;
	return true;
}

/* True if the disconnect or a count of tries is new. */
static bool add_string_cautions(struct string_memory *to, const struct string_memory *from)
{
	const struct switch_memory *more = &from->switching;
	struct switch_memory *switching = &to->switching;
	bool added = (from->held_open && !to->held_open) || more->precharge_tries > switching->precharge_tries ||
		     more->wrong_way_tries > switching->wrong_way_tries || more->collapses > switching->collapses;

	to->held_open |= from->held_open;
	switching->precharge_tries = MAX(switching->precharge_tries, more->precharge_tries);
	switching->wrong_way_tries = MAX(switching->wrong_way_tries, more->wrong_way_tries);
	switching->collapses = MAX(switching->collapses, more->collapses);
	switching->wrong_way_ah = fmax(switching->wrong_way_ah, more->wrong_way_ah);
	return added;
}

bool memory_add_cautions(struct memory *to, const struct memory *from)
{
	bool added = from->lost && !to->lost;

	to->lost |= from->lost;
	for (size_t i = 0; i < from->n_latched; i++)
		added |= add_latch(to, &from->latched[i]);
	for (size_t i = 0; i < from->n_strings; i++)
		added |= add_string_cautions(&to->strings[i], &from->strings[i]);
	return added;
}

static bool is_ambiguous(const struct match *match)
{
	return match->possible & (match->possible - 1);
}

static void restore_latch(const struct fault *latched, const char *name, const struct match *match,
			  struct memory *memory)
{
	struct fault fault = *latched;

	if (!match->possible || is_ambiguous(match))
		snprintf(fault.detail, sizeof(fault.detail), "on the former string %s%s%s%s", name,
			 match->possible ? ", which may be this one" : "", latched->detail[0] ? ": " : "",
			 latched->detail);
	fault.string = -1;
	if (!match->possible)
		add_latch(memory, &fault);
	for (fault.string = 0; fault.string < (int)memory->n_strings; fault.string++)
		if (match->possible & BIT(fault.string))
			add_latch(memory, &fault);
}

static void restore_gauge(const char *name, const struct string_memory *saved, struct string_memory *string)
{
	string->switching.recent_a = saved->switching.recent_a;
	memcpy(string->gauge.slots, saved->gauge.slots, sizeof(saved->gauge.slots));
	if (saved->n_cells == string->n_cells)
		memcpy(string->cells, saved->cells, saved->n_cells * sizeof(*saved->cells));
	else
		log_message(LOG_NOTICE, "String %s had %zu cells and now has %zu, so its cells are learnt anew", name,
			    saved->n_cells, string->n_cells);
}

/* Totals are published under the name, where they must never go down. */
static void restore_energy(const struct gauge_memory *saved, struct gauge_memory *gauge)
{
	gauge->energy_in_wh = saved->energy_in_wh;
	gauge->energy_out_wh = saved->energy_out_wh;
}

static void explain(const char *name, const struct match *match, const struct string_names *names)
{
	char list[PACK_MAX_STRINGS * (NAME_SIZE + 4)] = "";

	for (size_t i = 0; i < names->count; i++)
		if (match->possible & BIT(i))
			text_append(list, sizeof(list), "%s%s", list[0] ? " or " : "", names->of[i]);

	if (!match->possible)
		log_message(LOG_NOTICE, "String %s is no longer configured", name);
	else if (is_ambiguous(match))
		log_message(LOG_WARNING,
			    "The saved string %s could now be %s, since names and wiring do not settle it. "
			    "Any latched fault or disconnect that it had goes to each of them",
			    name, list);
	else if (strcmp(name, list) != 0)
		log_message(LOG_NOTICE, "The saved string %s is now %s", name, list);
}

static void restore_string(const struct saved_state *saved, size_t index, const struct matches *matches,
			   const struct string_names *names, struct memory *memory)
{
	const struct string_memory *string = &saved->memory->strings[index];
	const struct match *match = &matches->of[index];
	int namesake = string_names_find(names, saved->names.of[index]);
	/* A new string may be the one that has gone, renamed and rewired, and somebody may be working on it. */
	unsigned heirs = match->possible ? match->possible : matches->newcomers;

	explain(saved->names.of[index], match, names);
	for (size_t i = 0; i < names->count; i++) {
		if (!(heirs & BIT(i)))
			continue;
		add_string_cautions(&memory->strings[i], string);
		if (string->held_open && !match->possible)
			log_message(LOG_NOTICE,
				    "String %s waits for a connect, since it may be one that was disconnected",
				    names->of[i]);
	}
	if (match->likeliest >= 0)
		restore_gauge(names->of[match->likeliest], string, &memory->strings[match->likeliest]);
	if (namesake >= 0)
		restore_energy(&string->gauge, &memory->strings[namesake].gauge);
}

void restore_memory(const struct saved_state *saved, const struct string_names *names,
		    const struct string_identity *identities, struct memory *memory)
{
	struct matches matches = identity_match(saved, names, identities);
	const struct fault *latched = saved->memory->latched;

	for (size_t i = 0; i < saved->names.count; i++)
		restore_string(saved, i, &matches, names, memory);
	for (const struct fault *fault = latched; fault < latched + saved->memory->n_latched; fault++) {
		if (fault->string < 0)
			add_latch(memory, fault);
		else
			restore_latch(fault, saved->names.of[fault->string], &matches.of[fault->string], memory);
	}

	if (saved->unknown_fault[0])
		log_message(LOG_ERR, "The fault %s is latched, which this release does not know", saved->unknown_fault);
	memory->lost |= saved->memory->lost || saved->unknown_fault[0];
}
