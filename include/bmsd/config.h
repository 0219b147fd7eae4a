/*
 * The validated configuration. It never changes once loaded: a reload builds a new one. Every default is filled in.
 * Indexes count from 0 here; only what people read or write counts from 1.
 */
#pragma once

#include "bmsd/base.h"
#include "bmsd/gauge_config.h"

#define NAME_SIZE 33
#define PATH_SIZE 256
#define PACK_MAX_STRINGS 16
#define STRING_MAX_CHAINS 8
#define CHAIN_MAX_MODULES 63
#define CHAIN_MAX_OPTIONS 64
#define MODULE_MAX_CELLS 16
#define MODULE_MAX_TEMPERATURES 8
#define MODULE_MAX_AUX 8
#define THERMISTOR_MAX_POINTS 64

struct afe_chip;
struct node;

struct gpio_config {
	bool present;
	char chip[64];	    /* device name or label */
	char line_name[64]; /* empty when the line is given by number */
	unsigned line;
	bool active_low;
};

enum thermistor_kind { THERMISTOR_BETA, THERMISTOR_STEINHART_HART, THERMISTOR_TABLE };

/* An NTC from the pin to ground, under a pull-up to the chip's reference. */
struct thermistor_config {
	char name[NAME_SIZE];
	enum thermistor_kind kind;
	double pullup_ohm;
	double r25_ohm, beta_k;
	double a, b, c; /* 1 / kelvin = a + b ln R + c (ln R)^3 */
	size_t n_points;
	struct thermistor_point {
		double temperature_c, resistance_ohm;
	} points[THERMISTOR_MAX_POINTS]; /* rising temperature, falling resistance */
};

/* A sensor on the cells. Others, such as one on the board, are auxiliary inputs. */
struct temperature_config {
	unsigned input; /* the pin's number in the data sheet */
	const struct thermistor_config *thermistor;
};

enum aux_type { AUX_VOLTAGE, AUX_RATIO, AUX_TEMPERATURE, AUX_DIGITAL_INPUT, AUX_DIGITAL_OUTPUT, AUX_TYPE_COUNT };
enum aux_role { AUX_ROLE_NONE, AUX_ROLE_PACK_VOLTAGE, AUX_ROLE_LOAD_VOLTAGE };

struct aux_config {
	char name[NAME_SIZE + 4]; /* unique in the string; modules made by `count` get "_<module number>" appended */
	unsigned pin;
	enum aux_type type;
	enum aux_role role;			    /* voltage only */
	double scale;				    /* voltage only: the divider's ratio, 1 without one */
	const struct thermistor_config *thermistor; /* temperature only */
	bool initial;				    /* digital output only */
};

struct module_config {
	size_t n_cells;
	uint16_t channels; /* bit 0 is the chip's lowest channel; cell k is on the k-th set bit */
	uint16_t bus_bars; /* channels that span a bus bar and no cell */
	size_t n_temperatures;
	struct temperature_config temperatures[MODULE_MAX_TEMPERATURES];
	size_t n_aux;
	struct aux_config aux[MODULE_MAX_AUX];
	size_t first_cell, first_temperature, first_aux; /* where this module's values start in its string */
};

enum bus_type { BUS_I2C, BUS_SPI, BUS_TPL, BUS_UART, BUS_MAX17841, BUS_TYPE_COUNT };
enum loopback { LOOPBACK_EXTERNAL, LOOPBACK_INTERNAL };

struct bus_config {
	enum bus_type type;
	char device[PATH_SIZE];
	char rx_device[PATH_SIZE];    /* tpl */
	char down_device[PATH_SIZE];  /* uart; empty without dual UART */
	unsigned address;	      /* MP2797, on SPI too */
	bool crc;		      /* MP2797 */
	uint32_t speed_hz;	      /* spi, tpl, max17841 */
	uint32_t baud;		      /* uart, max17841 */
	enum loopback loopback;	      /* uart, max17841 */
	uint32_t guard_us;	      /* tpl: from arming the receiver to sending */
	struct gpio_config enable;    /* tpl: the MC33664's EN */
	struct gpio_config interrupt; /* tpl: the MC33664's INTB */
};

struct chain_config {
	const struct afe_chip *chip;
	struct bus_config bus;
	/* True is a high level at the chip's pin. The driver knows the pin's polarity; active_low is for an inverter.
	 */
	struct gpio_config alert, shutdown, reset;
	double options[CHAIN_MAX_OPTIONS]; /* by position in the chip's option table */
	size_t n_modules;
	struct module_config *modules;
	size_t first_module; /* where this chain's modules start in its string */
};

enum current_type { CURRENT_NONE, CURRENT_AFE, CURRENT_HWMON };

struct current_config {
	enum current_type type;
	size_t chain, module; /* afe: the chain, and the module within it; hwmon: chain 0 reads the sensor */
	double shunt_ohm;     /* hwmon: UNKNOWN if the kernel's value is to be trusted */
	double range_a;	      /* hwmon: the most that it can read, or UNKNOWN */
	bool invert;
	char device[PATH_SIZE]; /* hwmon: a currN_input file, or the directory that holds curr1_input */
};

enum switch_type { SWITCH_NONE, SWITCH_AFE_FETS, SWITCH_CONTACTORS };

/* Charge and discharge are optional relays, each on its own port of the pack, behind the positive contactor. */
enum contactor {
	CONTACTOR_NEGATIVE,
	CONTACTOR_PRECHARGE,
	CONTACTOR_POSITIVE,
	CONTACTOR_CHARGE,
	CONTACTOR_DISCHARGE,
	CONTACTOR_COUNT
};

struct contactor_config {
	struct gpio_config coil;     /* true closes */
	struct gpio_config feedback; /* true is closed */
};

struct switch_config {
	enum switch_type type;
	size_t chain;		/* afe-fets: the chain whose chip drives the MOSFETs */
	double one_fet_shunt_v; /* afe-fets: from that chip's description, which the core does not see */
	struct contactor_config contactors[CONTACTOR_COUNT];
	uint32_t precharge_ms;	       /* 500: the whole precharge, where no load-side voltage is measured */
	uint32_t precharge_timeout_ms; /* 5000: the longest precharge, where one is */
	double precharge_done_pct;     /* 95: of the string's voltage */
	uint32_t attempts;	       /* 3: failed tries at closing until the fault latches */
	uint32_t cooling_ms;	       /* 10000: between tries */
	uint32_t settle_ms;	       /* 100: for a contact to follow its coil */
	uint32_t weld_check_ms;	       /* 5000: how long the load side is watched after opening */
	uint32_t ramp_down_ms;	       /* 2000: the longest wait at zero limits before a planned opening */
	bool supervised_reconnect;     /* true: it may conduct a barred direction while no current flows that way */
};

struct string_config {
	char name[NAME_SIZE];
	bool named; /* false if the name is the default, which goes by position */
	bool auto_connect;
	size_t n_chains;
	struct chain_config *chains;
	struct current_config current;
	struct switch_config switching;
	size_t n_modules, n_cells, n_temperatures, n_aux;
};

enum limit_id {
	LIMIT_CELL_OVERVOLTAGE,
	LIMIT_CELL_UNDERVOLTAGE,
	LIMIT_CHARGE_OVERCURRENT,
	LIMIT_DISCHARGE_OVERCURRENT,
	LIMIT_CHARGE_OVERTEMPERATURE,
	LIMIT_CHARGE_UNDERTEMPERATURE,
	LIMIT_DISCHARGE_OVERTEMPERATURE,
	LIMIT_DISCHARGE_UNDERTEMPERATURE,
	LIMIT_STRING_OVERVOLTAGE,
	LIMIT_STRING_UNDERVOLTAGE,
	LIMIT_CHARGE_OVERCURRENT_FAST,
	LIMIT_DISCHARGE_OVERCURRENT_FAST,
	LIMIT_CELL_SPREAD,
	LIMIT_TEMPERATURE_SPREAD,
	LIMIT_TEMPERATURE_RISE, /* kelvin per minute */
	LIMIT_DIE_OVERTEMPERATURE,
	LIMIT_DEEP_DISCHARGE,
	LIMIT_STACK_MISMATCH, /* volts between a module's stack reading and the sum of its cells */
	LIMIT_COUNT
};

/* Currents are magnitudes. An unknown `warn` or `trip` is off; `release` is known whenever `trip` is. */
struct limit_config {
	double warn, trip, release;
	uint32_t delay_ms;
};

struct protection_config {
	uint32_t latch_after_trips;	       /* 3: the same trip this often within the window latches */
	uint32_t latch_window_s;	       /* 600 */
	uint32_t retry_after_ms;	       /* 10000: the least time that an over-current or wrong-way trip holds */
	uint32_t frozen_after_ms;	       /* 60000: how long readings may stand still against other evidence */
	double idle_current_a;		       /* 0.02 C, at least 0.1 A: less than this counts as no current */
	double join_window_v;		       /* 0.02 V a cell: a string joins the others only this close to them */
	double backstop_margin_v;	       /* 0.05: how far beyond each cell trip limit the chips' own limits lie */
	double backstop_margin_c;	       /* 5 */
	double backstop_margin_pct;	       /* 20, for currents */
	struct gpio_config interlock;	       /* true while the loop is closed */
	bool interlock_needs_connect;	       /* false: after the loop was open, the strings wait for a command */
	struct gpio_config emergency_stop;     /* true while the button is pressed */
	struct gpio_config insulation_monitor; /* true while the monitor reports a fault */
	struct gpio_config heartbeat;	       /* toggles once a scan period */
};

struct mqtt_config {
	bool enabled;
	char url[PATH_SIZE];
	char topic_prefix[128];
	char client_id[64];
	uint32_t period_ms, cells_period_ms, keepalive_s;
	bool allow_commands;
	char username[128];
	char password_file[PATH_SIZE];
	char password_credential[64]; /* a name under $CREDENTIALS_DIRECTORY */
	char ca_file[PATH_SIZE], cert_file[PATH_SIZE], key_file[PATH_SIZE];
};

struct home_assistant_config {
	bool enabled;
	char discovery_prefix[128];
	bool cell_entities;
	uint32_t expire_after_s; /* at least three publishing periods */
};

enum inverter_profile { INVERTER_PYLONTECH, INVERTER_SMA, INVERTER_VICTRON };

struct inverter_config {
	bool enabled;
	char interface[16];
	enum inverter_profile profile;
	uint32_t period_ms;
	bool invert_current;
};

struct storage_config {
	uint32_t max_events;	     /* 1000 */
	uint32_t max_black_boxes;    /* 20 */
	uint32_t black_box_before_s; /* 10 */
	uint32_t black_box_after_s;  /* 2 */
};

enum simulated_load { SIMULATED_LOAD_IDLE, SIMULATED_LOAD_CYCLE };

/* Read only under --simulate. */
struct simulation_config {
	double soc_pct;		  /* 60 */
	double temperature_c;	  /* 25 */
	double spread_pct;	  /* 1: between the cells' capacities, charges and resistances */
	uint32_t seed;		  /* 1 */
	enum simulated_load load; /* idle */
};

struct config {
	char name[NAME_SIZE];
	uint32_t scan_period_ms, stale_after_ms;
	uint32_t dbus_period_ms;
	struct cell_config cell;
	size_t n_thermistors;
	struct thermistor_config *thermistors;
	size_t n_strings;
	struct string_config *strings;
	struct limit_config limits[LIMIT_COUNT];
	struct protection_config protection;
	struct charging_config charging;
	struct balancing_config balancing;
	struct mqtt_config mqtt;
	struct home_assistant_config home_assistant;
	struct inverter_config inverter;
	struct storage_config storage;
	struct simulation_config simulation;
	char *warnings;		   /* lines of "FILE:LINE:COLUMN: warning: ...", or NULL */
	struct node *source;	   /* the file as it was read, for deriving a changed configuration; may be NULL */
	char directory[PATH_SIZE]; /* of that file */
};

/* The most that the limits let a string reach. */
static inline double string_highest_v(const struct config *config, const struct string_config *string)
{
	return fmin((double)string->n_cells * config->limits[LIMIT_CELL_OVERVOLTAGE].trip,
		    config->limits[LIMIT_STRING_OVERVOLTAGE].trip);
}
