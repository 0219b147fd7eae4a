/* Takes a scenario's steps one by one, with the judge looking on. */
#include <errno.h>
#include <string.h>

#include "bmsd/text.h"
#include "bmsd/utf8.h"
#include "sim/scenario/script.h"

#define TRACE_LINE_SIZE 2048

struct player {
	const struct scenario *scenario;
	const struct config *config;
	const struct scenario_outputs *outputs;
	struct scenario_outcome *outcome;
	struct runner *runner;
	struct judge *judge;
	uint64_t start_us;
	struct position at; /* of the step at hand */
	unsigned traced_paths[PACK_MAX_STRINGS];
};

static double elapsed_s(const struct player *player)
{
	return (double)(runner_now_us(player->runner) - player->start_us) / US_PER_S;
}

PRINTF_LIKE(3, 4) static void trace(const struct player *player, const char *kind, const char *format, ...)
{
	char text[TRACE_LINE_SIZE];
	va_list arguments;

	if (!player->outputs->trace || player->outcome->failure[0])
		return;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	utf8_sanitise(text, false);
	fprintf(player->outputs->trace, "%10.3f  %-8s %s\n", elapsed_s(player), kind, text);
}

static void fail(struct player *player, struct position at, const char *text)
{
	char *failure = player->outcome->failure;

	if (failure[0])
		return;

	trace(player, "FAILED", "%s", text);
	text_append(failure, sizeof(player->outcome->failure), "%s:%u:%u: at %.3f s, %s", player->scenario->path,
		    at.line, at.column, elapsed_s(player), text);
	utf8_sanitise(failure, false);
}

static bool goes_on(const struct player *player)
{
	return !player->outcome->failure[0];
}

static void trace_paths(struct player *player)
{
	static const char *const names[] = { "open", "closed for charge alone", "closed for discharge alone",
					     "closed" };

	for (size_t i = 0; i < player->config->n_strings; i++) {
		const struct sim_string_truth *truth = judge_truth(player->judge, i);
		unsigned paths =
			(truth->can_charge ? DIRECTION_CHARGE : 0) | (truth->can_discharge ? DIRECTION_DISCHARGE : 0);

		if (paths != player->traced_paths[i])
			trace(player, "switch", "String %s is %s.", player->config->strings[i].name, names[paths]);
		player->traced_paths[i] = paths;
	}
}

static void look(void *data)
{
	struct player *player = data;
	char text[BREACH_TEXT_SIZE + 32];

	judge_look(player->judge);
	trace_paths(player);

	const struct breach *breach = judge_breach(player->judge);

	if (breach && goes_on(player)) {
		player->outcome->rule = breach->rule;
		snprintf(text, sizeof(text), "the rule \"%s\" is broken: %s", breach->rule, breach->text);
		fail(player, player->at, text);
	}
}

static void on_scan(void *data, size_t string, size_t chain, const struct chain_scan *scan, uint64_t began_us)
{
	const struct player *player = data;

	judge_scan(player->judge, string, chain, scan, began_us);
}

static void on_event(void *data, const struct core_event *event)
{
	struct player *player = data;
	const struct fault *fault = &event->fault;
	const char *name = fault->string < 0 ? "" : player->config->strings[fault->string].name;
	char message[FAULT_MESSAGE_SIZE];

	judge_event(player->judge, event);
	if (event->kind == CORE_EVENT_STATE) {
		trace(player, "state", "%s%s is %s.", name[0] ? "String " : "The pack", name,
		      event->state == STATE_FAULT ? "in fault" : pack_state_name(event->state));
	} else if (event->kind == CORE_EVENT_FAULT_CLEARED) {
		trace(player, "ended", "%s%s%s", fault_code_name(fault->code), name[0] ? " on string " : "", name);
	} else {
		player->outcome->n_trips += event->kind == CORE_EVENT_FAULT_RAISED && fault->level == FAULT_LEVEL_TRIP;
		fault_describe(fault, player->config, message, sizeof(message));
		trace(player, fault->latched ? "latched" : fault_level_name(fault->level), "%s. %s",
		      fault_code_name(fault->code), message);
	}
}

static void on_snapshot(void *data, const struct snapshot *snapshot)
{
	const struct player *player = data;

	judge_published(player->judge);
	if (player->outputs->record)
		record_snapshot(player->outputs->record, snapshot, player->start_us);
}

static void on_switch(void *data)
{
	const struct player *player = data;

	judge_switched(player->judge);
}

static void wait_until(struct player *player, uint64_t until_us)
{
	while (goes_on(player) && runner_now_us(player->runner) < until_us)
		runner_step(player->runner, until_us);
}

/* Lets the daemon do what is due at this very moment. */
static void settle(struct player *player)
{
	runner_step(player->runner, runner_now_us(player->runner));
}

static void play_sim(struct player *player, const struct step *step)
{
	CLEANUP(text_free) char *output = NULL;
	struct error error;

	trace(player, "sim", "%s", step->text);
	if (sim_command(runner_sim(player->runner), step->text, &output, &error) < 0)
		fail(player, step->at, error.text);
	for (char *rest = output, *line; (line = strsep(&rest, "\n"));)
		if (line[0])
			trace(player, "", "%s", line);
	look(player);
	settle(player);
}

static void play_command(struct player *player, const struct step *step)
{
	struct command_result result = { 0 };
	char text[SEEN_TEXT_SIZE];

	runner_command(player->runner, &step->command, &result);
	judge_command(player->judge, &step->command, &result);
	snprintf(text, sizeof(text), "%s was %s%s", step->text, result.result < 0 ? "refused: " : "accepted",
		 result.result < 0 ? result.reason : "");
	if (step->refused >= 0 && step->refused != (result.result < 0))
		fail(player, step->at, text);
	else
		player->outcome->n_met += step->refused >= 0;
	trace(player, "command", "%s", text);
	settle(player);
}

static int play_daemon(struct player *player, enum daemon_action action, const struct config *config)
{
	if (action == DAEMON_STOP || action == DAEMON_RESTART) {
		judge_stopping(player->judge);
		runner_stop(player->runner);
	}
	if (action == DAEMON_KILL || action == DAEMON_CRASH)
		runner_kill(player->runner);
	look(player);
	if (action == DAEMON_STOP || action == DAEMON_KILL)
		return 0;

	if (config)
		player->config = config;
	runner_set_config(player->runner, player->config);
	judge_set_config(player->judge, player->config);
	int r = action == DAEMON_RELOAD ? 0 : runner_start(player->runner);

	settle(player);
	return r;
}

static const struct condition *first_missed(const struct player *player, const struct step *step)
{
	const struct condition *condition = step->conditions;

	while (condition && condition_holds(condition, player->config, player->runner))
		condition = condition->next;
	return condition;
}

static void report_missed(struct player *player, const struct condition *condition, const char *span, uint64_t span_us)
{
	char text[SEEN_TEXT_SIZE + CONDITION_TEXT_SIZE] = "expected ";

	condition_describe(condition, player->config, text, sizeof(text));
	if (span_us)
		text_append(text, sizeof(text), " %s %g s", span, (double)span_us / US_PER_S);
	text_append(text, sizeof(text), ", but ");
	condition_describe_seen(condition, player->config, player->runner, text, sizeof(text));
	fail(player, condition->at, text);
}

static void play_expect(struct player *player, const struct step *step)
{
	uint64_t end_us = runner_now_us(player->runner) + step->within_us;
	const struct condition *missed;
	char text[TRACE_LINE_SIZE] = "";

	while ((missed = first_missed(player, step)) && goes_on(player) && runner_now_us(player->runner) < end_us)
		runner_step(player->runner, end_us);
	if (missed)
		report_missed(player, missed, "within", step->within_us);

	end_us = runner_now_us(player->runner) + step->throughout_us;
	while (goes_on(player) && runner_now_us(player->runner) < end_us) {
		runner_step(player->runner, end_us);
		if ((missed = first_missed(player, step)))
			report_missed(player, missed, "throughout", step->throughout_us);
	}

	player->outcome->n_met += goes_on(player);
	for (const struct condition *condition = step->conditions; condition; condition = condition->next) {
		condition_describe(condition, player->config, text, sizeof(text));
		text_append(text, sizeof(text), "%s", condition->next ? ", " : "");
	}
	if (step->throughout_us)
		text_append(text, sizeof(text), ", throughout %g s", (double)step->throughout_us / US_PER_S);
	trace(player, "ok", "%s", text);
}

static int play_step(struct player *player, const struct step *step)
{
	player->at = step->at;
	wait_until(player, player->start_us + step->not_before_us);
	if (!goes_on(player))
		return 0;

	switch (step->kind) {
	case STEP_WAIT:
		wait_until(player, runner_now_us(player->runner) + step->within_us);
		break;
	case STEP_SIM:
		play_sim(player, step);
		break;
	case STEP_COMMAND:
		play_command(player, step);
		break;
	case STEP_DAEMON:
		trace(player, "daemon", "%s", step->text);
		return play_daemon(player, step->action, step->config);
	case STEP_EXPECT:
		play_expect(player, step);
		break;
	}
	return 0;
}

static int play_steps(struct player *player)
{
	if (player->outputs->record)
		record_header(player->outputs->record, player->config);

	player->at = player->scenario->steps->at;
	int r = play_daemon(player, DAEMON_START, NULL);

	for (const struct step *step = player->scenario->steps; step && r >= 0 && goes_on(player); step = step->next)
		r = play_step(player, step);
	player->outcome->elapsed_s = elapsed_s(player);
	return r;
}

int scenario_play(const struct scenario *scenario, const struct scenario_outputs *outputs,
		  struct scenario_outcome *outcome, struct error *error)
{
	struct player player = { scenario, scenario->config, outputs, outcome,
				 .start_us = scenario->clock_start_ms * US_PER_MS };
	struct runner_observer observer = { on_scan, on_event, on_snapshot, on_switch, look, &player };

	*outcome = (struct scenario_outcome){ 0 };
	int r = runner_new(player.config, player.start_us, &observer, &player.runner, error);

	if (r < 0)
		return r;

	player.judge = judge_new(player.config, player.runner, scenario->healthy);
	r = player.judge ? play_steps(&player) : -ENOMEM;
	outcome->tally = player.judge ? judge_tally(player.judge) : outcome->tally;
	runner_free(player.runner);
	judge_free(player.judge);
	return r < 0 ? error_set(error, r, "the daemon cannot be started: %s", strerror(-r)) : 0;
}
