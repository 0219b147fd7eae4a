/* Commands for the chips and the links to them. */
#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <string.h>

#include "sim/command.h"

enum link_change {
	LINK_SILENT,
	LINK_UNPLUG,
	LINK_CORRUPT,
	LINK_FLIP,
	LINK_GARBLE,
	LINK_DROP,
	LINK_REPEAT,
	LINK_REPEAT_FOREVER,
	LINK_HANG,
	LINK_PIECES,
	LINK_OK,
};

static void mend_link(struct sim_chain *chain)
{
	chain->faults = (struct sim_link_faults){ .silent = false };
	chain->hangs_until_us = 0;
	for (size_t i = 0; i < chain->config->n_modules; i++)
		chain->boards[i].cut_off = false;
}

static void change_link(struct sim_chain *chain, const struct sim_call *call)
{
	struct sim_link_faults *faults = &chain->faults;
	uint64_t count = known(call->numbers[0]) ? (uint64_t)call->numbers[0] : 1;

	switch ((enum link_change)call->variant) {
	case LINK_SILENT:
		faults->silent = true;
		break;
	case LINK_UNPLUG:
		faults->unplugged = true;
		chain->plug++;
		sim_chain_drop_received(chain);
		break;
	case LINK_CORRUPT:
		faults->corrupt = count;
		faults->corrupt_bit = known(call->numbers[1]) ? (int64_t)call->numbers[1] : SIM_ANY_BIT;
		break;
	case LINK_FLIP:
		faults->flip_in = count + 1;
		break;
	case LINK_GARBLE:
		faults->garble = count;
		break;
	case LINK_DROP:
		faults->drop = count;
		break;
	case LINK_REPEAT:
		faults->repeat = count;
		break;
	case LINK_REPEAT_FOREVER:
		faults->repeat = SIM_FOREVER;
		break;
	case LINK_HANG:
		faults->hang_us = count * US_PER_MS;
		break;
	case LINK_PIECES:
		chain->piece_size = (size_t)count;
		break;
	case LINK_OK:
		mend_link(chain);
		break;
	}
}

static int change_links(struct sim_call *call)
{
	for (size_t i = call->first_chain; i < call->end_chain; i++)
		change_link(&call->string->chains[i], call);
	return 0;
}

static int print_counters(struct sim_call *call)
{
	for (size_t i = call->first_chain; i < call->end_chain; i++) {
		const struct sim_link_counters *counters = &call->string->chains[i].counters;

		fprintf(call->out,
			"chain %zu: %" PRIu64 " calls, %" PRIu64 " frames, %" PRIu64 " bits sent, %" PRIu64
			" bits received, %" PRIu64 " us sending\n",
			i + 1, counters->calls, counters->frames, counters->bytes_sent * CHAR_BIT,
			counters->bytes_received * CHAR_BIT, counters->wire_us);
	}
	return 0;
}

static struct sim_module *named_module(const struct sim_call *call)
{
	return &call->string->modules[call->first];
}

static size_t place_in_chain(const struct sim_module *module)
{
	return (size_t)(module->board - module->chain->boards);
}

static int break_link(struct sim_call *call)
{
	named_module(call)->board->cut_off = true;
	return 0;
}

static int reset_chip(struct sim_call *call)
{
	struct sim_module *module = named_module(call);

	module->chain->resets++;
	module->chain->model->reset(module->chain->chips, place_in_chain(module));
	sim_chain_follow(module->chain);
	return 0;
}

static int stall_chip(struct sim_call *call)
{
	named_module(call)->board->ignores_conversions = true;
	return 0;
}

static int apply_defect(struct sim_module *module, struct sim_defect defect, bool present)
{
	struct sim_chain *chain = module->chain;
	int r = chain->model->set_defect(chain->chips, place_in_chain(module), defect.name, defect.where, present);

	chain->defect_changes++;
	sim_chain_follow(chain);
	return r;
}

static int mend_chip(struct sim_call *call)
{
	struct sim_module *module = named_module(call);

	module->board->ignores_conversions = false;
	for (struct sim_defect *defect = module->defects; defect < module->defects + SIM_MAX_DEFECTS; defect++) {
		if (defect->name)
			apply_defect(module, *defect, false);
		defect->name = NULL;
	}
	return 0;
}

static int print_defects(struct sim_call *call)
{
	for (const char *const *name = named_module(call)->chain->model->defects; *name; name++)
		fprintf(call->out, "%s\n", *name);
	return 0;
}

/* The slot that holds this defect, or else a free one, or else NULL. */
static struct sim_defect *find_slot(struct sim_module *module, struct sim_defect defect)
{
	struct sim_defect *unused = NULL;

	for (struct sim_defect *slot = module->defects; slot < module->defects + SIM_MAX_DEFECTS; slot++) {
		if (slot->name == defect.name && slot->where == defect.where)
			return slot;
		if (!slot->name)
			unused = slot;
	}
	return unused;
}

static int set_defect(struct sim_call *call)
{
	struct sim_module *module = named_module(call);
	const char *const *name = module->chain->model->defects;
	bool present = call->variant;

	while (*name && strcmp(*name, call->name) != 0)
		name++;
	if (!*name)
		return error_set(call->error, -EINVAL,
				 "module %zu has no defect \"%.40s\"; `chip %zu defects` lists them", call->end,
				 call->name, call->end);

	struct sim_defect defect = { *name, known(call->numbers[0]) ? (unsigned)call->numbers[0] : 0 };
	struct sim_defect *slot = find_slot(module, defect);

	if (present && !slot)
		return error_set(call->error, -ENOSPC, "module %zu already has %d defects", call->end, SIM_MAX_DEFECTS);
	if (apply_defect(module, defect, present) < 0)
		return error_set(call->error, -EINVAL, "module %zu cannot have the defect %s at channel or pin %u",
				 call->end, defect.name, defect.where);
	if (slot)
		*slot = present ? defect : (struct sim_defect){ NULL };
	return 0;
}

const struct sim_command sim_link_commands[] = {
	{ "link break MODULE", break_link, 0, "cut the chain just ahead of this module" },
	{ "link silent", change_links, LINK_SILENT, "nothing reaches the chips or comes back" },
	{ "link unplug", change_links, LINK_UNPLUG, "the device disappears" },
	{ "link corrupt COUNT [BIT]", change_links, LINK_CORRUPT, "a bit error in each of the next replies" },
	{ "link flip BIT", change_links, LINK_FLIP, "one error, after this many more bits were received" },
	{ "link garble COUNT", change_links, LINK_GARBLE, "a bit error in each of the next requests" },
	{ "link drop COUNT", change_links, LINK_DROP, "lose the next requests" },
	{ "link repeat [COUNT]", change_links, LINK_REPEAT, "the last reply comes again in place of the next" },
	{ "link repeat forever", change_links, LINK_REPEAT_FOREVER, "and of all later ones" },
	{ "link hang MS", change_links, LINK_HANG, "the next transfer blocks this long" },
	{ "link ok", change_links, LINK_OK, "undo all of these" },
	{ "link pieces BYTES", change_links, LINK_PIECES, "the most that one serial read gives; 0 varies it" },
	{ "link counters", print_counters, 0, "the traffic so far" },
	{ "chip MODULE reset", reset_chip, 0, "a power-on reset, as by a glitch" },
	{ "chip MODULE stuck", stall_chip, 0, "it answers but no longer converts" },
	{ "chip MODULE defects", print_defects, 0, "list the defects that its model can have" },
	{ "chip MODULE defect NAME [WHERE]", set_defect, true, "give it one, on this channel or pin" },
	{ "chip MODULE repair NAME [WHERE]", set_defect, false, "take that away" },
	{ "chip MODULE ok", mend_chip, 0, "it converts again and has no defect" },
	{ NULL },
};
