/* A cell's log. */
#include "bmsd/csv_log.h"
#include "fuzz.h"

static void seed(void)
{
	static const char utf16[] = "\xff\xfet\0i\0m\0e\0_\0s\0,\0x\0\n\0001\0,\0\x3d\xd8\x0b\xdd\n";

	seed_text("time_s,current_a,voltage_v,temperature_c,soc_ref\n0,-1.5,3.30,25,0.5\n1,0,3.31,,\n");
	seed_text("\xef\xbb\xbf"
		  "Cell 7\r\n\r\n\"Time_s\";Note;CURRENT_A;voltage_v;temperature_c\r\n"
		  "0,5;\"a \"\"b\"\";\r\nc\";1,5;3,3;25,0\r\n");
	seed_text("voltage_v\ttime_s\tcurrent_a\ttemperature_c\t\xb0\r3.3\t1e1\t+2\t-5\t\r");
	seed_text("time_s  current_a  voltage_v  temperature_c\n 0  1  3.3  20\n 0  1  3.3  20\n");
	seed_text("time_s|current_a|voltage_v|temperature_c\n0|1|3.3|20\n");
	seed_bytes(utf16, sizeof(utf16));
}

static void run(const uint8_t *data, size_t size)
{
	struct csv_log log = { 0 };
	struct error error = { "" };

	if (csv_log_parse("log.csv", data, size, &log, &error) < 0) {
		REQUIRE(strstr(error.text, "log.csv") == error.text && is_printable(error.text));
		return;
	}

	REQUIRE(log.n_rows > 0);
	for (const struct csv_log_row *row = log.rows; row < log.rows + log.n_rows; row++) {
		REQUIRE(isfinite(row->time_s) && (row == log.rows || row->time_s >= row[-1].time_s));
		REQUIRE(isfinite(row->current_a) && fabs(row->voltage_v) <= 10 && !isinf(row->temperature_c));
		REQUIRE(!known(row->soc_ref) || (log.has_soc_ref && row->soc_ref >= 0 && row->soc_ref <= 1));
	}
	csv_log_free(&log);
}

const struct fuzz_target csv_target = { "csv", true, seed, run };
