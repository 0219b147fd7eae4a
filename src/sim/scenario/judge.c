#include "sim/scenario/judge.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "bmsd/text.h"
#include "sim/model.h"
#include "sim/scenario/evidence.h"

static struct span *spans_new(size_t count)
{
	struct span *spans = calloc(count + 1, sizeof(*spans));

	for (size_t i = 0; spans && i < count; i++)
		span_clear(&spans[i]);
	return spans;
}

static void read_options(struct string_evidence *string)
{
	const struct string_config *config = string->config;

	string->watchdog_ms = sim_chain_option(&config->chains[config->switching.chain], "watchdog_ms", UNKNOWN);
	string->may_stand_by = sim_chain_option(&config->chains[config->switching.chain], "standby", 0) == 1;
	string->check_period_us = 0;
	for (const struct chain_config *chain = config->chains; chain < config->chains + config->n_chains; chain++) {
		double period_s = fmax(fmax(sim_chain_option(chain, "diagnostics_period_s", 0),
					    sim_chain_option(chain, "open_wire_period_s", 0)),
				       sim_chain_option(chain, "check_period_ms", 0) / 1e3);

		string->check_period_us = MAX(string->check_period_us, (uint64_t)(period_s * US_PER_S));
	}
}

static void take_config(struct judge *judge, const struct config *config)
{
	judge->config = config;
	judge->period_us = config->scan_period_ms * US_PER_MS;
	judge->stale_us = config->stale_after_ms * US_PER_MS;
	for (size_t i = 0; i < config->n_strings; i++) {
		judge->strings[i].config = &config->strings[i];
		read_options(&judge->strings[i]);
	}
}

struct judge *judge_new(const struct config *config, const struct runner *runner, bool healthy)
{
	struct judge *judge = calloc(1, sizeof(*judge));

	if (!judge)
		return NULL;

	take_config(judge, config);
	judge->runner = runner;
	judge->sim = runner_sim(runner);
	judge->healthy = healthy;
	judge->now_us = judge->span_began_us = runner_now_us(runner);

	for (size_t i = 0; i < config->n_strings; i++) {
		struct string_evidence *string = &judge->strings[i];

		string->index = (int)i;
		span_clear(&string->current);
		string->cells = spans_new(string->config->n_cells);
		string->temperatures = spans_new(string->config->n_temperatures);
		string->modules = calloc(string->config->n_modules, sizeof(*string->modules));
		if (!string->cells || !string->temperatures || !string->modules) {
			judge_free(judge);
			return NULL;
		}
		evidence_gather(judge, string, true);
	}
	return judge;
}

void judge_free(struct judge *judge)
{
	if (!judge)
		return;

	for (size_t i = 0; i < judge->config->n_strings; i++) {
		free(judge->strings[i].cells);
		free(judge->strings[i].temperatures);
		free(judge->strings[i].modules);
	}
	free(judge);
}

/* What was past the old limits is timed afresh against the new ones. */
static void restart_delays(const struct judge *judge, struct string_evidence *string)
{
	for (enum limit_id id = 0; id < LIMIT_COUNT; id++) {
		string->hazards[id] = (struct hazard_evidence){ 0 };
		string->excursions[id].true_since.set = false;
		/* The reading that the new limit meets first is from before the reload. */
		string->excursions[id].dwell_us += judge->period_us;
	}
	/* Writing the new limits takes the bus, so the next scan may be late. */
	string->hazards[HAZARD_THERMISTOR] = (struct hazard_evidence){ 0 };
	memset(string->drives, 0, sizeof(string->drives));
	/* Only a reset lets new limits into a chip whose settings are locked. */
	for (size_t i = 0; i < string->config->n_chains; i++) {
		bool locked = sim_chain_option(&string->config->chains[i], "lock_settings", 0) == 1;

		mark_if(&string->chains[i].disturbed, locked, judge->now_us);
		mark_if(&string->disturbed, locked, judge->now_us);
		mark_if(&string->broken, locked, judge->now_us);
	}
}

void judge_set_config(struct judge *judge, const struct config *config)
{
	if (config == judge->config)
		return;

	take_config(judge, config);
	/* A shorter delay may bring a trip about before the next look. */
	judge->step_us = 0;
	for (size_t i = 0; i < config->n_strings; i++) {
		restart_delays(judge, &judge->strings[i]);
		excursions_follow(judge, &judge->strings[i]);
	}
}

void judge_object(struct judge *judge, const char *rule, const struct string_evidence *string, const char *format, ...)
{
	struct breach *breach = &judge->breach;
	va_list arguments;

	if (breach->rule)
		return;

	*breach = (struct breach){ .rule = rule, .at_us = runner_now_us(judge->runner) };
	if (string)
		text_append(breach->text, sizeof(breach->text), "string %s: ", string->config->name);

	size_t used = strlen(breach->text);

	va_start(arguments, format);
	vsnprintf(breach->text + used, sizeof(breach->text) - used, format, arguments);
	va_end(arguments);
}

static void check_data_sheets(struct judge *judge, struct string_evidence *string)
{
	for (size_t i = 0; i < string->config->n_chains; i++) {
		struct sim_chain_parts parts = sim_chain_parts(judge->sim, (size_t)string->index, i);
		struct chain_evidence *chain = &string->chains[i];
		const char *rule = NULL;
		unsigned count = parts.model->violations(parts.chips, &rule);

		/* Requests go out in batches, so the one after a lost one finds a chip that is not ready for it. */
		bool excused = mark_since(chain->misleading, judge->now_us, judge->stale_us) ||
			       mark_since(chain->lossy, chain->counted_us, judge->period_us);

		if (count > chain->n_violations && !excused)
			judge_object(judge, "data sheet", string,
				     "a driver broke a rule; the first on its chain was: %s", rule);
		chain->n_violations = count;
		chain->counted_us = judge->now_us;
	}
}

static void follow_daemon(struct judge *judge)
{
	bool up = runner_is_up(judge->runner);

	if (!up && judge->up.set) {
		struct sim_host_truth host = sim_host_truth(judge->sim);

		mark_if(&judge->died, true, judge->now_us);
		judge->only_relay_opens = host.has_relay && !host.has_unit && !host.lines_drop;
	}
	judge->snapshot = runner_snapshot(judge->runner);
	judge->snapshot_seen = judge->snapshot;
	mark_if(&judge->lately_ended, !up && judge->died.set, judge->now_us);
	mark_while(&judge->up, up, judge->now_us);
	mark_while(&judge->down, !up, judge->now_us);
	mark_if(&judge->lately_down, !up, judge->now_us);
}

void judge_look(struct judge *judge)
{
	judge->step_us = runner_now_us(judge->runner) - judge->now_us;
	judge->now_us += judge->step_us;
	follow_daemon(judge);

	bool new_span = judge->now_us - judge->span_began_us > judge->stale_us + judge->period_us;

	if (new_span)
		judge->span_began_us = judge->now_us;
	for (size_t i = 0; i < judge->config->n_strings; i++) {
		evidence_gather(judge, &judge->strings[i], new_span);
		excursions_follow(judge, &judge->strings[i]);
	}
	count_unserved(judge);
	for (size_t i = 0; i < judge->config->n_strings; i++) {
		struct string_evidence *string = &judge->strings[i];

		/* Of two rules that break at once, the outcome is the one to report. */
		rules_of_harm(judge, string);
		rules_of_service(judge, string);
		rules_of_defects(judge, string);
		rules_of_precharge(judge, string);
		rules_of_switching(judge, string);
		if (judge->newly_published || !judge->up.set)
			check_data_sheets(judge, string);
		if (judge->snapshot)
			rules_of_publishing(judge, string);
		if (judge->snapshot && judge->newly_published)
			rules_of_latching(judge, string->index, string->latched);
	}
	if (judge->snapshot && judge->newly_published) {
		rules_of_latching(judge, -1, judge->latched);
		judge->explained_serial = judge->snapshot->change_serial;
	}
	judge->newly_published = false;
}

void judge_published(struct judge *judge)
{
	judge->newly_published = true;
}

void judge_switched(struct judge *judge)
{
	judge->snapshot = runner_snapshot(judge->runner);
	for (size_t i = 0; i < judge->config->n_strings; i++)
		evidence_gather(judge, &judge->strings[i], false);
}

static bool has_every_cell(const struct module_scan *scan, const struct module_config *config)
{
	for (size_t i = 0; i < config->n_cells; i++)
		if (!known(scan->cell_v[i]))
			return false;
	return true;
}

void judge_scan(struct judge *judge, size_t string_index, size_t chain_index, const struct chain_scan *scan,
		uint64_t began_us)
{
	struct string_evidence *string = &judge->strings[string_index];
	const struct chain_config *config = &string->config->chains[chain_index];
	struct chain_evidence *chain = &string->chains[chain_index];
	uint64_t now_us = runner_now_us(judge->runner), taken_us = MIN(scan->taken_us, now_us);
	bool whole = true;

	/* A hang may have ended since the last look. */
	if (mark_since(chain->disturbed, began_us, 0))
		evidence_gather(judge, string, false);

	for (size_t i = 0; i < config->n_modules; i++) {
		struct module_evidence *module = &string->modules[config->first_module + i];
		bool fresh = scan->modules[i].fresh;
		bool complete = fresh && has_every_cell(&scan->modules[i], &config->modules[i]);

		if (fresh && mark_age_us(module->blind, taken_us) > SIM_WAIT_LEAD_US &&
		    !mark_since(chain->unchecked, began_us, 0))
			judge_object(judge, "unknown", string,
				     "the driver calls module %zu fresh, which has been impossible to read for %.3f s",
				     config->first_module + i + 1, (double)(now_us - module->blind.us) / US_PER_S);
		mark_if(&module->answered, fresh, taken_us);
		mark_if(&module->complete, complete, taken_us);
		module->measures_die |= fresh && known(scan->modules[i].die_c);
		whole &= complete;
	}

	mark_if(&string->clipped, scan->current_clipped, now_us);

	bool routine = chain->was_whole && !mark_since(judge->lately_down, began_us, judge->period_us);

	if (routine && !whole && judge->healthy)
		judge_object(judge, "healthy", string, "chain %zu lost a scan: %s", chain_index + 1, scan->problem);
	if (routine && !mark_since(chain->disturbed, began_us, RETRY_PAUSE_US))
		string->scan_us = MIN(MAX(string->scan_us, now_us - began_us), judge->period_us);
	chain->was_whole = whole;
}

void judge_stopping(struct judge *judge)
{
	for (size_t i = 0; i < judge->config->n_strings; i++)
		mark_if(&judge->strings[i].told_to_open, true, judge->now_us);
}

void judge_command(struct judge *judge, const struct command *command, const struct command_result *result)
{
	if (command->kind == COMMAND_CLEAR_FAULTS)
		memset(judge->latched, 0, sizeof(judge->latched));

	for (struct string_evidence *string = judge->strings; string < judge->strings + judge->config->n_strings;
	     string++) {
		if (command->string >= 0 && command->string != string->index)
			continue;

		/* What stays latched is learnt again from the next snapshot. */
		if (command->kind == COMMAND_CLEAR_FAULTS) {
			memset(string->latched, 0, sizeof(string->latched));
			string->tries.n_failed = 0;
		}
		if (command->kind == COMMAND_DISCONNECT && result->result == 0) {
			string->disconnected = string->waits_for_command = true;
			mark_if(&string->told_to_open, true, judge->now_us);
		}
		if (command->kind == COMMAND_CONNECT && result->result == 0)
			string->waits_for_command = false;
		/* A refusal by one string does not stop the others from obeying. */
		if (command->kind == COMMAND_CONNECT && (result->result == 0 || judge->config->n_strings > 1))
			string->disconnected = false;
	}
}

const struct breach *judge_breach(const struct judge *judge)
{
	return judge->breach.rule ? &judge->breach : NULL;
}

struct judge_tally judge_tally(const struct judge *judge)
{
	return judge->tally;
}

const struct sim_string_truth *judge_truth(const struct judge *judge, size_t string)
{
	return &judge->strings[string].truth;
}
