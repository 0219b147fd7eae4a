/* A fault in plain words, and the reference page of all of them. */
#include <stdarg.h>
#include <string.h>

#include "core/fault_table.h"

struct sentence {
	char *text;
	size_t size;
};

PRINTF_LIKE(2, 3) static void add(struct sentence *sentence, const char *format, ...)
{
	size_t used = strlen(sentence->text);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(sentence->text + used, sentence->size - used, format, arguments);
	va_end(arguments);
}

static void add_place(struct sentence *sentence, const struct fault *fault, const struct config *config)
{
	if (fault->string < 0) {
		add(sentence, "Pack");
		return;
	}

	add(sentence, "String %s", config->strings[fault->string].name);
	if (fault->module)
		add(sentence, ", module %u", fault->module);
	if (fault->cell)
		add(sentence, ", cell %u", fault->cell);
	if (fault->sensor)
		add(sentence, ", sensor %u", fault->sensor);
}

/* Between the limit and the release. */
static bool is_recovering(const struct fault *fault)
{
	return fault->level == FAULT_LEVEL_TRIP && (fault->value - fault->limit) * (fault->release - fault->limit) > 0;
}

static void add_figures(struct sentence *sentence, const struct fault *fault, const struct fault_kind *kind)
{
	if (!kind->unit || !known(fault->value))
		return;

	add(sentence, ": %.*f %s", kind->decimals, fault->value, kind->unit);
	if (known(fault->limit))
		add(sentence, ", limit %.*f %s", kind->decimals, fault->limit, kind->unit);
	if (fault->cause_gone && fault->latched)
		add(sentence, ", when it tripped");
	else if (is_recovering(fault) && !fault->cause_gone)
		add(sentence, ", and not yet far enough inside it");
}

static const char *stopped_words(const struct fault *fault, const struct config *config, unsigned blocks)
{
	static const char *const switched[] = { "", "Charging is stopped", "Discharging is stopped",
						"Charging and discharging are stopped" };
	static const char *const advised[] = { "", "There is no switch; the charge limit is 0 A",
					       "There is no switch; the discharge limit is 0 A",
					       "There is no switch; both current limits are 0 A" };
	bool has_switch = false;

	for (size_t i = 0; i < config->n_strings; i++)
		if (fault->string < 0 || (size_t)fault->string == i)
			has_switch |= config->strings[i].switching.type != SWITCH_NONE;
	return has_switch ? switched[blocks] : advised[blocks];
}

static void add_release(struct sentence *sentence, const struct fault *fault, const struct fault_kind *kind,
			const struct config *config)
{
	add(sentence, " %s until ", stopped_words(fault, config, kind->blocks));
	if (!kind->until && known(fault->release))
		add(sentence, "it is back at %.*f %s", kind->decimals, fault->release, kind->unit);
	else if (kind->until && !(fault->latched && (kind->holds || kind->latch == LATCH_ATTEMPTS)))
		add(sentence, "%s", kind->until);
	else
		add(sentence, "the cause is gone");

	if (fault->latched)
		add(sentence, " and someone runs `bmsctl clear-faults`");
	if (fault->code == FAULT_INTERLOCK_OPEN && config->protection.interlock_needs_connect)
		add(sentence, " and someone runs `bmsctl connect`");
	add(sentence, ".");
	if (fault->stops_both && kind->blocks != DIRECTION_BOTH)
		add(sentence, " The contactor is open, so %s is stopped too.",
		    kind->blocks == DIRECTION_CHARGE ? "discharging" : "charging");
}

void fault_describe(const struct fault *fault, const struct config *config, char *text, size_t size)
{
	const struct fault_kind *kind = &fault_kinds[fault->code];
	struct sentence sentence = { text, size };

	text[0] = '\0';
	add_place(&sentence, fault, config);
	add(&sentence, ": %s", kind->what);
	add_figures(&sentence, fault, kind);
	if (fault->detail[0])
		add(&sentence, " (%s)", fault->detail);
	add(&sentence, ".");
	if (fault->level == FAULT_LEVEL_TRIP)
		add_release(&sentence, fault, kind, config);
}

void fault_write_reference(FILE *out)
{
	static const char *const stops[] = { "nothing", "charging", "discharging", "both" };
	static const char *const latches[] = {
		[LATCH_REPEATED] = "if repeated",
		[LATCH_PERSISTENT] = "if often repeated",
		[LATCH_ATTEMPTS] = "after `attempts`",
		[LATCH_ALWAYS] = "always",
		[LATCH_NEVER] = "never",
	};

	fprintf(out,
		"# Faults\n\n"
		"`bmsctl reference faults` writes this page from the daemon's fault table. "
		"[Protection](protection.md)\n"
		"explains delays, release and latching. The first %d codes are also the keys under `limits`, and each "
		"of\n"
		"them can be a warning, which stops nothing.\n\n"
		"| Code | Meaning | A trip stops | It ends when | It latches |\n|---|---|---|---|---|\n",
		LIMIT_COUNT);
	for (const struct fault_kind *kind = fault_kinds; kind < fault_kinds + FAULT_COUNT; kind++)
		fprintf(out, "| `%s` | %s | %s | %s | %s |\n", kind->name, kind->what, stops[kind->blocks],
			kind->until ? kind->until : "the value is back at its release limit", latches[kind->latch]);
}
