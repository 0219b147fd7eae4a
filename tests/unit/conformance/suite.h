/* What every driver must do on every link. A chip joins with one file that holds a row per link. */
#pragma once

#include "bmsd/base.h"

struct conformance_link {
	const char *name; /* of the row, such as "mp2797 on I2C" */

	/* The suite writes its YAML from these. */
	const char *chip;
	const char *bus;	/* a flow mapping, such as "{type: spi, device: /dev/spidev0.0}" */
	const char *chain_keys; /* optional: more of the chain's flow mapping, such as "options: {...}" */
	unsigned max_modules, min_cells, max_cells;
	unsigned scan_period_ms; /* 100 if 0 */
	/* Four different pins, numbered as in the data sheet. */
	unsigned temperature_pin, voltage_pin, input_pin, output_pin;

	/* One step of each reading; 0 if the chip lacks it. The shunt, of 1 milliohm, is on the first module. */
	double cell_lsb_v, stack_lsb_v, pin_lsb_v, die_lsb_c, shunt_lsb_v;

	unsigned dead_man_ms;  /* the longest that bleeding goes on after the last scan */
	unsigned open_wire_ms; /* the longest that routine scanning of three modules takes to find an open wire */
	unsigned alert_ms;     /* the longest that the alert line takes with the host silent; 0 if it needs the host */

	const char *defect;	 /* one of the model's, which the self-test must find, and its place if it needs one */
	const char *check_hang;	 /* the defect that keeps the check of the wires from ever completing */
	const char *rare_checks; /* the options that put the longest time between two checks */
	bool replies_unchecked;	 /* there is no checksum, so bit errors cannot be seen */
};

/* Runs the suite once per row, and returns the number of failed tests. $CONFORMANCE selects tests by a pattern. */
int conformance_run(const struct conformance_link *links, size_t n_links);
