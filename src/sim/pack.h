/* The state of a simulated pack. sim.lock guards all that is not atomic; functions here expect it to be held. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "bmsd/csv_log.h"
#include "bmsd/sim_truth.h"
#include "sim/model.h"

#define SECONDS_PER_HOUR 3600.0
#define HOURS_PER_DAY 24.0

struct sim_cell {
	double charge; /* 0 is empty and 1 full */
	double capacity_ah, resistance_ohm, leak_a;
	double fast_v, slow_v, hysteresis_v;
	double pinned_v; /* UNKNOWN while free, like every other pinned value */
	double source_v; /* behind the resistance */
	double voltage_v;
	double bled_ah, bled_s;
	unsigned channel;
};

enum sim_thermistor_state { SIM_THERMISTOR_OPEN, SIM_THERMISTOR_SHORT, SIM_THERMISTOR_OK };

/* A thermistor or an auxiliary input. */
struct sim_input {
	double pinned, value;
	double ratio, ratio_at_c; /* the thermistor's curve is worked out again only when the temperature has moved */
	enum sim_thermistor_state state;
};

struct sim_module {
	const struct module_config *config;
	struct sim_chain *chain;
	struct sim_board *board;
	struct sim_cell *cells;
	struct sim_input temperatures[MODULE_MAX_TEMPERATURES], aux[MODULE_MAX_AUX];
	double temperature_c, pinned_die_c;
	double cold_factor, cold_factor_at_c;	    /* resistance against that at 25 C */
	struct sim_defect defects[SIM_MAX_DEFECTS]; /* a free slot has no name */
};

enum sim_contact_state { SIM_CONTACT_WELDED, SIM_CONTACT_STUCK_OPEN, SIM_CONTACT_OK };

struct sim_contactor {
	_Atomic uint64_t drive; /* the coil, the contact as the coil last changed, and when that was */
	_Atomic int state;
	bool closed;
	unsigned closings;
};

struct sim_play {
	struct csv_log_row *rows; /* NULL if no log is loaded */
	size_t n_rows, row;
	uint64_t start_us;
	double from_s, to_s, speed;
	bool ended;
};

struct sim_string {
	const struct string_config *config;
	struct sim_cell *cells;
	struct sim_module *modules, *modules_end;
	struct sim_chain *chains, *chains_end;

	double source_v, resistance_ohm; /* of all cells together */
	double least_charge, most_charge;
	double voltage_v, load_v, current_a;
	double ripple_a; /* the amplitude, with the sign of the current */
	double charged_ah, discharged_ah;

	struct sim_contactor contactors[CONTACTOR_COUNT];
	bool main_closed, can_charge, can_discharge, precharging;
	bool precharge_open;
	double worst_closing_v;

	double sensor_offset_a, sensor_gain, sensor_stuck_a;
	unsigned cell_edits;
	struct sim_play play;
};

struct sim_bus {
	double voltage_v;
	double precharge_ohm, usual_capacitance_f;
	double capacitance_f, decay_s;
	double fault_siemens;
	bool held; /* a string or the charger sets its voltage */
};

enum sim_obedience { SIM_OBEYS_ALL, SIM_OBEYS_VOLTAGE, SIM_OBEYS_NOTHING };

#define SIM_LAG_STEPS 32

struct sim_charger {
	_Atomic double told_voltage_v, told_charge_a, told_discharge_a;
	struct sim_limits {
		double voltage_v, charge_a, discharge_a;
	} heard[SIM_LAG_STEPS + 1]; /* a delay line, whose oldest entry is in force */
	size_t oldest;
	uint64_t heard_us, lag_us;
	double supply_a, draw_a, export_a, offset_v;
	double solar_a; /* on top of supply_a */
	enum sim_obedience obeys;
	bool feeds_loads; /* its charge limit is on what reaches the battery, and not on all that it gives */
};

struct sim_surge {
	double current_a; /* drawn */
	uint64_t start_us, lasts_us;
	uint64_t every_us; /* 0 for a single one */
};

struct sim_weather {
	uint64_t set_us; /* when the time of day was `set_h` */
	double set_h;
	double night_c, day_c;
	double solar_peak_a, daylight_h, cloud_share;
};

enum sim_safety_input { SIM_INTERLOCK, SIM_EMERGENCY_STOP, SIM_INSULATION_MONITOR, SIM_SAFETY_INPUT_COUNT };

struct sim {
	const struct config *config;
	struct platform platform;
	pthread_mutex_t lock;
	_Atomic uint64_t now_us; /* how far the pack has run */
	uint64_t random;

	struct clock *real_time;
	pthread_t thread;
	bool has_thread;
	atomic_bool stopping;
	sim_wait_hook *wait_hook;
	void *wait_data;
	uint64_t horizon_us;

	struct sim_string *strings, *strings_end;
	struct sim_bus bus;
	struct sim_charger charger;
	double load_a;
	bool load_cycles;
	uint64_t cycle_start_us;
	double asked_a;	 /* by load and charger together, whether or not it can flow */
	double wanted_a; /* the same, if the charger heeded no limit */
	double standby_a, ripple_share, ripple_hz;
	struct sim_surge motor, inrush;
	bool supplied; /* some string can discharge */
	struct sim_weather weather;
	double ambient_c;
	struct sim_decay {
		double step_s, fast, slow, heat;
	} decay; /* the share of the way that each first-order lag goes in a step */

	atomic_uint host; /* rises when the host dies; a port works only for the host that opened it */
	size_t n_lines;
	struct sim_line *lines, *safety_inputs[SIM_SAFETY_INPUT_COUNT];
	atomic_uint heartbeats;
	_Atomic uint64_t heartbeat_us;
	bool lines_drop, lacks_unit, has_relay;
	atomic_bool relay_open;
};

static inline double sim_seconds(uint64_t duration_us)
{
	return (double)duration_us / US_PER_S;
}

/* sim.c. Takes the lock, and in real time lets the pack catch up if its thread has fallen behind. */
void sim_lock(struct sim *sim);
void sim_unlock(struct sim *sim);
/* Works out currents, voltages and what the chips see, after any change. */
void sim_refresh(struct sim *sim);

/* cells.c */
void sim_cells_init(struct sim *sim, struct sim_string *string);
void sim_cells_run(struct sim *sim, struct sim_string *string, double step_s);
void sim_cells_find_sources(const struct sim *sim, struct sim_string *string);
void sim_cells_find_voltages(struct sim_string *string);
double sim_cells_rested_v(const struct cell_profile *profile, double charge);

/* switch.c. The first three need no lock. */
void sim_contactor_drive(struct sim_contactor *contactor, bool coil, uint64_t now_us);
bool sim_contactor_coil(const struct sim_contactor *contactor);
bool sim_contactor_closed(const struct sim_contactor *contactor, uint64_t now_us);
bool sim_switch_has(const struct sim_string *string, enum contactor which);
bool sim_switch_driven(const struct sim_string *string, enum contactor which);
/* Whether a contact or MOSFET is no longer where sim_switch_update() left it. */
bool sim_switch_moved(const struct sim_string *string, uint64_t now_us);
uint64_t sim_switch_next_move_us(const struct sim_string *string, uint64_t now_us);
void sim_switch_update(struct sim *sim, struct sim_string *string);
extern const char *const sim_contactor_names[CONTACTOR_COUNT];

/* circuit.c */
void sim_bus_init(struct sim *sim);
void sim_bus_repair(struct sim *sim);
bool sim_bus_is_faulty(const struct sim_bus *bus);
void sim_bus_run(struct sim *sim, double step_s);
void sim_bus_solve(struct sim *sim);
/* What the strings and any fault would take at this voltage. */
double sim_bus_intake_a(const struct sim *sim, double bus_v);

/* loads.c */
void sim_charger_init(struct sim *sim);
void sim_charger_listen(struct sim *sim);
/* Works out asked_a and wanted_a. */
void sim_loads_ask(struct sim *sim);

/* host.c. The last needs no lock. */
uint64_t sim_relay_drops_us(const struct sim *sim);
void sim_relay_follow(struct sim *sim);
void sim_relay_feed(struct sim *sim);

/* surges.c */
double sim_surges_a(const struct sim *sim);
uint64_t sim_surges_next_edge_us(const struct sim *sim);
void sim_surges_follow_supply(struct sim *sim, bool supplied);

/* weather.c */
void sim_weather_init(struct sim *sim);
void sim_weather_set_clock(struct sim *sim, double hour);
double sim_weather_hour(const struct sim *sim);
void sim_weather_follow(struct sim *sim);

/* sensors.c */
void sim_sensors_init(struct sim *sim, struct sim_module *module);
void sim_sensors_update(const struct sim *sim, struct sim_string *string);
/* What the current sensor gives at this instant, as it is wired. */
double sim_sensor_current_a(const struct sim_string *string, uint64_t at_us);

/* play.c */
void sim_play_follow(struct sim_play *play, uint64_t now_us);
void sim_play_stop(struct sim *sim, struct sim_string *string);

/* The row that holds the cells, or NULL. */
static inline const struct csv_log_row *sim_played(const struct sim_string *string)
{
	return string->play.rows ? &string->play.rows[string->play.row] : NULL;
}

/* truth.c */
struct sim_string_truth sim_describe_string(const struct sim *sim, const struct sim_string *string);
struct sim_module *sim_module_of_cell(const struct sim_string *string, size_t cell);
struct sim_input *sim_thermistor(const struct sim_string *string, size_t temperature);
