/*
 * A cell's log, as testers and spreadsheets export it: the columns time_s, current_a, voltage_v, temperature_c and
 * optionally soc_ref, in any order and case, among any others. Fields may be quoted and separated by commas,
 * semicolons, tabs, bars or spaces; numbers may have decimal commas. Titles above the header and blank rows are
 * skipped.
 */
#pragma once

#include "bmsd/error.h"

#define CSV_LOG_MAX_BYTES ((size_t)256 * 1024 * 1024)
#define CSV_LOG_MAX_ROWS 5000000
#define CSV_LOG_MAX_COLUMNS 256
#define CSV_LOG_MAX_TITLE_LINES 100

struct csv_log_row {
	double time_s;	  /* never less than that of the row before */
	double current_a; /* positive charges */
	double voltage_v;
	double temperature_c; /* unknown where the field is empty */
	double soc_ref;	      /* 0 to 1; unknown without the column, or where the field is empty */
};

struct csv_log {
	size_t n_rows; /* at least 1 */
	struct csv_log_row *rows;
	bool has_soc_ref;
};

/* The error reads "FILE:LINE: what is wrong and what to write". `name` stands for FILE. */
int csv_log_load(const char *path, struct csv_log *ret, struct error *error);
int csv_log_parse(const char *name, const void *bytes, size_t size, struct csv_log *ret, struct error *error);
/* Frees the rows and zeroes the log. Harmless on a zeroed one. */
void csv_log_free(struct csv_log *log);
