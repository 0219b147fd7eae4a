/* The driver's state, and the calls between its files. */
#pragma once

#include "afe/checks.h"
#include "afe/mp2797/assumptions.h"
#include "afe/mp2797/link.h"
#include "afe/mp2797/settings.h"

/* What the host starts with a GO bit, and must see end before it clears that bit. */
enum mp2797_task { TASK_SCAN, TASK_BALANCE, TASK_OPEN_WIRE, TASK_COUNT };

enum dead_cell_flag {
	DEAD_FLAG_CLEAR,
	DEAD_FLAG_REPORTING, /* an alarm, until the core has stopped asking to charge */
	DEAD_FLAG_REPORTED,  /* the core holds the latch now, and asks to charge again once a person has cleared it */
};

struct afe {
	const struct afe_context *context;
	struct mp2797_link link;
	bool bursts;	       /* this chip has shown that they work */
	uint64_t last_scan_us; /* that went through */

	struct mp2797_settings settings;
	bool configured;      /* the chip was seen to hold all of them */
	bool awaits_watchdog; /* it is locked to other values, and is left to reset itself */
	size_t next_setting;  /* to be read back */

	struct {
		bool pending;
		uint64_t end_us; /* the earliest */
	} tasks[TASK_COUNT];
	bool bleed_even_next;

	struct {
		bool busy;
		uint64_t started_us;
		bool has_sum;
		int32_t sum;
		uint64_t sum_us;
	} counter;

	struct {
		uint64_t due_us;
		struct afe_check check;
		uint32_t taps;
	} open_wire;
	unsigned sign_mismatches;

	/* Sets of FT_* bits. */
	struct {
		uint32_t live;	    /* the chip shows the cause */
		uint32_t reported;  /* in the latest scan */
		uint32_t past;	    /* its readings were past the core's trip limit */
		uint32_t any_use;   /* temperatures beyond the discharge limits too */
		uint32_t held;	    /* until the core lets go */
		uint32_t suspended; /* their action on the MOSFETs may be off */
		enum dead_cell_flag dead_flag;
		bool looked; /* a scan has read them since the start */
		bool has_serial;
		unsigned clear_serial;
		unsigned quiet_scans;
		bool dropped_out;     /* a reset has opened the MOSFETs, and no scan has said so yet */
		uint64_t forgiven_us; /* when that stops counting */
	} faults;

	/* Sets of ACTIVE_CHG and ACTIVE_DSG. */
	struct {
		unsigned barred;
		unsigned command;
		bool confirmed;	     /* ACT_CFG was seen to hold the command */
		uint64_t turn_on_us; /* when the latest turn-on began */
		bool both_on;	     /* as reported since the latest command */
		bool load_side_live; /* one is on, and the other would find nothing to precharge */
		bool standby_fet;
		bool detecting;
	} fets;
};

static inline uint64_t mp2797_now_us(const struct afe *afe)
{
	return clock_now_us(afe->context->clock);
}

/* setup.c */
int mp2797_start(struct afe *afe, struct error *error);
int mp2797_configure(struct afe *afe, uint32_t suspended, struct error *error);
/* The same on a configured chip, writing only what changes. */
int mp2797_suspend(struct afe *afe, uint32_t suspended);
/* -ESTALE if the chip does not hold this setting. */
int mp2797_check_setting(struct afe *afe, const struct mp2797_setting *setting);
/* The same for a setting that every reset undoes. */
int mp2797_check_no_reset(struct afe *afe);
int mp2797_wake(struct afe *afe, struct error *error);
/* Puts a failed transfer into words, and returns `result`. */
int mp2797_explain(const struct afe *afe, int result, struct error *error);

/* tasks.c */
int mp2797_task_start(struct afe *afe, enum mp2797_task task, uint64_t duration_us);
/* Waits for the end and clears GO. -ETIME if the task did not run to its end; it is cleared all the same. */
int mp2797_task_finish(struct afe *afe, enum mp2797_task task);
/* Finishes whatever is pending, so that the ADC is free and nothing bleeds. */
int mp2797_tasks_finish(struct afe *afe);
/* The same on a chip in an unknown state. The counter's window is left to end by itself. */
int mp2797_tasks_take_over(struct afe *afe);

/* background.c */
/* The mean shunt voltage since the previous call, or UNKNOWN. */
int mp2797_count(struct afe *afe, double *mean_v);
/* Waits for a window that another program left running, which bars the open-wire check. The MOSFETs must be off. */
int mp2797_await_counter(struct afe *afe);
int mp2797_check_wires_if_due(struct afe *afe);
/* The longest from one check to the next. */
uint64_t mp2797_wires_round_us(const struct afe *afe);
int mp2797_balance(struct afe *afe, uint16_t cells, uint64_t next_scan_us, struct module_scan *module);

/* scan.c */
int mp2797_scan(struct afe *afe, const struct chain_demand *demand, struct chain_scan *scan, struct error *error);
/* From the image of a result register. */
double mp2797_reading(const struct afe *afe, unsigned reg, double full_scale);
double mp2797_shunt_v(const struct afe *afe, unsigned reg);

/* faults.c */
int mp2797_faults_read(struct afe *afe);
void mp2797_faults_note_dropout(struct afe *afe);
void mp2797_faults_report(struct afe *afe, const struct chain_demand *demand, struct module_scan *module);
/* The MOSFETs that these faults keep off. */
unsigned mp2797_faults_bar(const struct afe *afe, uint32_t faults);
/* Whether the chip was last seen to refuse any turn-on. */
bool mp2797_faults_are_latched(const struct afe *afe);
/* Clears what was reported and has gone, or is suspended. */
int mp2797_faults_clear(struct afe *afe, const struct chain_demand *demand);

/* switching.c */
/* Turns off what is not wanted, and suspends or arms the chip's actions to suit the demand. */
int mp2797_switch_off(struct afe *afe, const struct chain_demand *demand);
/* After that, turns on what is wanted and no fault bars. */
int mp2797_switch_on(struct afe *afe, const struct chain_demand *demand);

/* fets.c */
unsigned mp2797_fets_wanted(const struct afe *afe, const struct chain_demand *demand);
/* Commands those of the wanted MOSFETs that are not barred. */
int mp2797_fets_command(struct afe *afe, unsigned wanted);
int mp2797_fets_report(struct afe *afe, struct chain_scan *scan);

/* diagnostics.c, dump.c and commands.c: the operations of struct afe_driver. */
int mp2797_self_test(struct afe *afe, size_t module, struct afe_steps *steps, struct report *report,
		     struct error *error);
int mp2797_probe(struct afe *afe, struct afe_probe_result *result, struct report *report, struct error *error);
int mp2797_identity(struct afe *afe, size_t module, struct report *report, struct error *error);
int mp2797_registers(struct afe *afe, size_t module, struct report *report, struct error *error);
int mp2797_command(struct afe *afe, size_t module, size_t command, const char *arguments, struct report *report,
		   struct error *error);
