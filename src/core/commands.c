/* What users may ask of the core. Nothing here closes a switch: it only changes what is wanted. */
#include <errno.h>

#include "bmsd/management.h"
#include "core/pack.h"

static void refuse(struct command_result *result, int code, const char *reason, const struct fault *fault)
{
	result->result = code;
	result->reason = reason;
	if (fault)
		result->fault = *fault;
}

static void set_wanted(struct core *core, struct string_state *string, bool wanted)
{
	string->switching.wanted = wanted;
	if (string->switching.held_open == wanted)
		core->context.memory_serial++;
	string->switching.held_open = !wanted;
}

static void connect_string(struct core *core, struct string_state *string, struct command_result *result)
{
	struct watch_verdict verdict = pack_verdict(core, string);

	/* A refused order is forgotten, so that the string does not close by surprise once the fault has gone. */
	if (verdict.blocked == DIRECTION_BOTH)
		refuse(result, -EPERM, "a trip keeps the string open", verdict.gravest);
	else
		set_wanted(core, string, true);
}

static void clear_string(struct core *core, struct string_state *string, struct command_result *result)
{
	watch_clear(&string->faults);
	supervision_forgive(string);

	struct watch_verdict verdict = pack_verdict(core, string);

	if (verdict.gravest)
		refuse(result, -EPERM, "a trip stays, since its cause has not gone", verdict.gravest);
}

static void override_balance(struct core *core, const struct command *command, struct command_result *result)
{
	int index = core->n_strings == 1 ? 0 : command->string;
	struct command checked = *command;

	if (command->cell && index < 0) {
		refuse(result, -EINVAL, "the pack has several strings, so name the cell's string", NULL);
	} else if (command->cell && command->cell > core->strings[index].own->n_cells) {
		refuse(result, -EINVAL, "the string has no cell of that number", NULL);
	} else {
		checked.string = index;
		management_override_balance(core->management, &checked, core->context.now_us);
	}
}

void core_command(struct core *core, const struct command *command, struct command_result *result)
{
	*result = (struct command_result){ 0 };
	if (command->string >= (int)core->n_strings) {
		refuse(result, -EINVAL, "there is no such string", NULL);
		return;
	}
	if (core->shutting_down) {
		refuse(result, -EPERM, "the daemon is stopping", NULL);
		return;
	}
	if (command->kind == COMMAND_BALANCE) {
		override_balance(core, command, result);
		return;
	}
	if (command->kind == COMMAND_CLEAR_FAULTS) {
		watch_clear(&core->faults);
		core->verdict = watch_verdict(&core->faults);
	}

	for (size_t i = 0; i < core->n_strings; i++) {
		if (command->string >= 0 && command->string != (int)i)
			continue;
		if (command->kind == COMMAND_CONNECT)
			connect_string(core, &core->strings[i], result);
		else if (command->kind == COMMAND_DISCONNECT)
			set_wanted(core, &core->strings[i], false);
		else
			clear_string(core, &core->strings[i], result);
	}
}

bool core_hold_open(struct core *core, size_t string)
{
	struct switching *switching = &core->strings[string].switching;

	if (switching->phase != PHASE_OPEN)
		return false;

	switching->n_holds++;
	switching->hold_us = NEVER_US;
	return true;
}

void core_release_hold(struct core *core, size_t string)
{
	core->strings[string].switching.n_holds--;
}

bool string_is_on_hold(struct string_state *string)
{
	struct switching *switching = &string->switching;

	if (switching->hold_us == NEVER_US && !switching->n_holds)
		switching->hold_us = string_now_us(string);
	for (size_t i = 0; switching->hold_us && i < string->own->n_modules; i++)
		if (string->readings.modules[i].complete_us <= switching->hold_us)
			return true;
	switching->hold_us = 0;
	return false;
}

void core_shut_down(struct core *core)
{
	core->shutting_down = true;
	for (size_t i = 0; i < core->n_strings; i++)
		core->strings[i].switching.wanted = false;
}

bool core_all_open(const struct core *core)
{
	for (size_t i = 0; i < core->n_strings; i++)
		if (core->strings[i].switching.phase != PHASE_OPEN)
			return false;
	return true;
}
