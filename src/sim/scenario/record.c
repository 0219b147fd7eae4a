/* What the daemon publishes, as CSV. Unknown is an empty field. */
#include "sim/scenario/script.h"

void record_header(FILE *out, const struct config *config)
{
	fputs("time_s,state,trips", out);
	for (const struct string_config *string = config->strings; string < config->strings + config->n_strings;
	     string++) {
		fprintf(out, ",%s.taken_s,%s.current_a,%s.soc_pct", string->name, string->name, string->name);
		for (size_t i = 0; i < string->n_cells; i++)
			fprintf(out, ",%s.cell_%zu_v", string->name, i + 1);
		for (size_t i = 0; i < string->n_temperatures; i++)
			fprintf(out, ",%s.temperature_%zu_c", string->name, i + 1);
	}
	fputc('\n', out);
}

static void field(FILE *out, double value, int decimals)
{
	if (known(value))
		fprintf(out, ",%.*f", decimals, value);
	else
		fputc(',', out);
}

void record_snapshot(FILE *out, const struct snapshot *snapshot, uint64_t start_us)
{
	fprintf(out, "%.6f,%s,", (double)(snapshot->now_us - start_us) / US_PER_S,
		pack_state_name(snapshot->summary.state));
	for (size_t i = 0; i < snapshot->n_faults && snapshot->faults[i].level == FAULT_LEVEL_TRIP; i++)
		fprintf(out, "%s%s", i ? " " : "", fault_code_name(snapshot->faults[i].code));

	for (const struct string_snapshot *string = snapshot->strings; string < snapshot->strings + snapshot->n_strings;
	     string++) {
		field(out, string->taken_us > start_us ? (double)(string->taken_us - start_us) / US_PER_S : UNKNOWN, 6);
		field(out, string->summary.current_a, 3);
		field(out, string->summary.gauge.soc_pct, 2);
		for (size_t i = 0; i < string->n_cells; i++)
			field(out, string->cell_v[i], 5);
		for (size_t i = 0; i < string->n_temperatures; i++)
			field(out, string->temperature_c[i], 2);
	}
	fputc('\n', out);
}
