/* Monitor chips: what each can do, and a chain of them that starts, scans and recovers by itself. */
#pragma once

#include "bmsd/bus.h"
#include "bmsd/report.h"
#include "bmsd/scan.h"

enum afe_option_type { AFE_OPTION_BOOL, AFE_OPTION_INTEGER, AFE_OPTION_NUMBER, AFE_OPTION_CHOICE };

/* A key under a chain's `options:`. Its value is 0 or 1, the number, or the index of the choice. */
struct afe_option {
	const char *key;
	enum afe_option_type type;
	double min, max;
	double fallback;	    /* may be UNKNOWN, for "not set" */
	const char *const *choices; /* NULL-terminated */
	const char *help;
};

/* Something that only this chip does, reached with `bmsctl chip NAME`. */
struct afe_command {
	const char *name;
	const char *usage; /* its arguments */
	const char *help;
	const char *warning;	/* if set, the command is refused with this text unless it is confirmed */
	bool needs_open_switch; /* it disturbs measuring or protection */
	bool read_only;
};

/* Takes a chip's warnings about a configuration. `key` may be NULL, or says where to point as for `check`. */
struct afe_warnings {
	void (*add)(struct afe_warnings *warnings, const char *key, const char *format, ...) PRINTF_LIKE(3, 4);
};

struct afe_chip {
	const char *name;
	unsigned max_modules[BUS_TYPE_COUNT]; /* 0 for a bus that the chip lacks */
	uint32_t default_speed_hz[BUS_TYPE_COUNT], max_speed_hz[BUS_TYPE_COUNT];
	bool has_address_and_crc; /* bus.address and bus.crc apply */
	unsigned min_cells, max_cells;
	bool may_have_no_cells;
	bool has_bus_bars;
	uint16_t (*default_channels)(unsigned n_cells);
	uint16_t temperature_pins;			 /* bit n is pin n of the data sheet */
	uint16_t aux_pins[AUX_TYPE_COUNT];		 /* the same, for each use */
	bool temperature_pins_apart;			 /* NTC n and GPIO n are different pins */
	double cell_range_v, stack_range_v, pin_range_v; /* a reading this high is at the end of the range */
	/* The largest shunt voltage it measures with these options; NULL without a current channel. */
	double (*shunt_range_v)(const struct chain_config *chain);
	bool has_fets, has_shutdown_pin, has_reset_pin;
	double one_fet_shunt_v; /* the most that it surely bears with one MOSFET on; 0 if that changes nothing */
	bool alert_pin_active_low;
	const struct afe_option *options;
	size_t n_options;
	const struct afe_command *commands;
	size_t n_commands;
	/*
	 * Optional: rules beyond the above, run on an otherwise valid configuration. On -EINVAL the error gives the
	 * remedy, and *key may name the option, or the top-level path such as "limits.cell_overvoltage", to point at.
	 */
	int (*check)(const struct config *config, const struct string_config *string, const struct chain_config *chain,
		     const char **key, struct error *error);
	/* Optional: what is allowed but probably not meant, on a chain that has passed `check`. */
	void (*warn)(const struct config *config, const struct string_config *string, const struct chain_config *chain,
		     struct afe_warnings *warnings);
	const struct afe_driver *driver;
};

/* NULL-terminated. */
extern const struct afe_chip *const afe_chips[];
/* Ignores case. */
const struct afe_chip *afe_chip_find(const char *name);
const struct afe_command *afe_command_find(const struct afe_chip *chip, const char *name);

enum afe_request_kind {
	AFE_REQUEST_IDENTITY,
	AFE_REQUEST_REGISTERS,
	AFE_REQUEST_SELF_TEST,
	AFE_REQUEST_SET_OUTPUT,
	AFE_REQUEST_SLEEP,
	AFE_REQUEST_WAKE,
	AFE_REQUEST_I2C,
	AFE_REQUEST_COMMAND,
};

#define AFE_I2C_MAX_SIZE 16

struct afe_i2c_request {
	uint8_t address;
	uint8_t write[AFE_I2C_MAX_SIZE];
	size_t write_size, read_size;
};

struct afe_request {
	enum afe_request_kind kind;
	size_t module; /* within the chain; sleep and wake apply to all of it */
	size_t aux;    /* set output: within the module */
	bool level;
	struct afe_i2c_request i2c;	  /* what was read comes back as the row "data", in hexadecimal */
	char command[32], arguments[128]; /* an empty command lists those of the chip */
	bool confirmed;
};

struct afe_chain;

/* Touches no device: the first scan opens them. All its calls block, and belong to one thread. */
int afe_chain_new(const struct config *config, size_t string, size_t chain, struct platform *platform,
		  struct clock *clock, struct afe_chain **ret);
/* Turns the MOSFETs and balancing off if the chips still answer. */
void afe_chain_free(struct afe_chain *chain);

/* The topology is the same. The new limits reach the chips with the next scan; the old configuration may be freed. */
void afe_chain_set_config(struct afe_chain *chain, const struct config *config);

/* Always fills in the scan, which has room for the chain's modules. A chain that has failed is started again. */
void afe_chain_scan(struct afe_chain *chain, const struct chain_demand *demand, struct chain_scan *scan);
/* Carries out the MOSFET part of a demand at once, between scans. */
void afe_chain_switch(struct afe_chain *chain, const struct chain_demand *demand);

/* -EOPNOTSUPP if the chip cannot do it. A self-test that ran returns 0, and its rows say what failed. */
int afe_chain_request(struct afe_chain *chain, const struct afe_request *request, struct report *report,
		      struct error *error);

#define AFE_UNFINISHED 1
/*
 * The same for a chain that is being scanned: it does only what fits before the next scan is due. AFE_UNFINISHED asks
 * for another call with the same arguments after that scan.
 */
int afe_chain_request_between_scans(struct afe_chain *chain, const struct afe_request *request, struct report *report,
				    struct error *error);

struct afe_probe_result {
	size_t n_modules;
	uint16_t live_channels[CHAIN_MAX_MODULES]; /* those that read like a cell */
	struct bus_config bus;			   /* as given, with the address and CRC setting that were found */
};

/* Looks for this chip on a chain of which only the bus, the lines and default options are set. -ENODEV: no answer. */
int afe_probe(const struct chain_config *chain, struct platform *platform, struct clock *clock,
	      struct afe_probe_result *result, struct report *report, struct error *error);
