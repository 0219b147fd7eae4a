/* An event as it is logged, stored and published. It holds text, so that it outlives a change of configuration. */
#pragma once

#include "bmsd/fault.h"

struct event {
	uint64_t seq;		/* from 1, rising over restarts */
	int64_t time_ms;	/* wall clock, since the epoch */
	char type[24];		/* fault_raised, fault_latched, fault_cleared, state, command, reload, start, stop */
	char code[40];		/* the fault, the new state or the command; may be empty */
	char level[8];		/* info, warning or trip */
	char string[NAME_SIZE]; /* empty for the whole pack */
	unsigned module, cell;	/* 0 where they do not apply */
	double value, limit;	/* UNKNOWN where they do not apply */
	char message[FAULT_MESSAGE_SIZE];
};
