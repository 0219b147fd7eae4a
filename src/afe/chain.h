/* The inside of a chain, shared by scanning, requests and probing. */
#pragma once

#include "afe/current.h"

enum chain_phase { CHAIN_CLOSED, CHAIN_OPEN, CHAIN_RUNNING, CHAIN_ASLEEP };

struct afe_chain {
	struct afe_context context;
	size_t string_index, chain_index;
	const struct afe_driver *driver;
	struct afe *afe;
	struct current_port *hwmon;
	double hwmon_scale;
	struct afe_ripple ripple; /* on that sensor */
	enum chain_phase phase;
	bool limits_outdated;
	uint64_t retry_at_us, retry_pause_us;
	uint64_t scanned_us; /* when the latest scan began */
	/* How long a scan without a diagnostic takes, for the chips alone and in all; 0 before the first. */
	uint64_t plain_scan_us, whole_scan_us;
	struct afe_steps steps;
	struct error failure; /* why it is not running */
};

/* The lines, and then the driver's ports. */
int afe_chain_open(struct afe_chain *chain, struct error *error);
void afe_chain_close(struct afe_chain *chain);

/* Adds the current to a scan, if this chain is the one that reads the string's hwmon sensor. */
void afe_chain_read_hwmon(struct afe_chain *chain, struct chain_scan *scan);
