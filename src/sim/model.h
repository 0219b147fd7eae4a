/* Between the simulated pack and a byte-level model of a chain of chips. A model includes nothing from src/afe. */
#pragma once

#include "bmsd/bus.h"

#define BOARD_PINS 9 /* indexed by the pin's number in the data sheet */

/* All that surrounds one chip. Channels count from 0 and are the chip's own, whatever cells sit on them. */
struct sim_board {
	const struct module_config *config;

	/* The pack writes these, after it has advanced the model to the moment at which they change. */
	double channel_v[MODULE_MAX_CELLS]; /* at the cells' terminals; 0 on an unused channel */
	uint32_t open_wires;		    /* bit 0 is the wire below channel 0, bit k the one above channel k - 1 */
	double lead_ohm, bleed_ohm;
	double stack_v, load_v;
	double shunt_v; /* positive while charging, unless the configuration inverts it */
	double die_c;
	bool load_present, charger_present;
	double pin_ratio[BOARD_PINS]; /* a thermistor or ratio input's share of the reference; 1 if open */
	double pin_v[BOARD_PINS];     /* a voltage input, behind its divider */
	uint16_t pin_levels;	      /* digital inputs */
	bool cut_off;		      /* the link is broken between this module and the one before, or the host */
	bool ignores_conversions;     /* it takes the command but never starts, and old results stay */

	/* All values above are means. These are the amplitudes of the ripple on them; see SIM_BOARD_SAMPLE(). */
	struct sim_ripple {
		double hz; /* 0 without any */
		double channel_v[MODULE_MAX_CELLS], stack_v, shunt_v;
		double swing; /* from -1 to 1 during a conversion, and otherwise 0 */
	} ripple;

	/* The model writes these. */
	uint16_t bleeding;		 /* switches closed at this moment, by channel */
	bool bleeds_for_test;		 /* and by a test, for which the chip has no timer */
	double bled_s[MODULE_MAX_CELLS]; /* how long each has conducted in all */
	bool charge_fet, discharge_fet;
	uint16_t output_levels;

	/* The pack's, for sim_board_sense_v(). */
	uint64_t noise_state;
	double noise_v;				   /* the largest error either way */
	uint16_t quiet_channels;		   /* pinned cells, which have no noise */
	double open_shift_v[MODULE_MAX_CELLS + 1]; /* how far each open wire has floated up from its tap */
};

/*
 * What the chip's input sees while these switches are closed: with the drop in the leads, open wires and noise. The
 * filter capacitors hold an open wire in place until a switch beside it closes; it never finds its way back.
 */
double sim_board_sense_v(struct sim_board *board, unsigned channel, uint16_t bleeding);

struct sim_board_means {
	struct sim_board *board;
	double stack_v, shunt_v;
};

struct sim_board_means sim_board_begin_sample(struct sim_board *board, uint64_t from_us, uint64_t to_us);
void sim_board_end_sample(const struct sim_board_means *means);

/*
 * For a conversion that averages from one moment to another, or samples at one. Until the end of the block,
 * sim_board_sense_v(), stack_v and shunt_v have that part of the ripple in them. What integrates over many cycles, such
 * as a coulomb counter, goes without and so sees the means.
 */
#define SIM_BOARD_SAMPLE(board, from_us, to_us) \
	CLEANUP(sim_board_end_sample) \
	UNUSED const struct sim_board_means means = sim_board_begin_sample(board, from_us, to_us)

/* The value of a chain's option, for those that describe the board; `fallback` if the chip has none of that name. */
double sim_chain_option(const struct chain_config *chain, const char *key, double fallback);

/* Each model defines this for itself. */
struct sim_chips;

enum sim_pin { SIM_PIN_SHUTDOWN, SIM_PIN_RESET };

/* What comes back from the chain. A model appends to it. */
struct sim_reply {
	uint8_t *data;
	size_t size, capacity;
	uint64_t end_us; /* when its last bit has arrived */
};

/*
 * Time never runs backwards between calls. A transfer begins at `now_us`; the model runs its timers up to then by
 * itself. The caller accounts for the time that the host's own bytes take on the wire. Operations for a link that the
 * chip lacks are NULL.
 */
struct sim_model {
	const char *const *chips; /* the names it serves, NULL-terminated */
	/* The chips are as after power-up, with a shutdown pin high and a reset pin low. */
	int (*create)(const struct chain_config *chain, struct sim_board *boards, uint64_t now_us,
		      struct sim_chips **ret);
	void (*destroy)(struct sim_chips *chips);
	void (*advance)(struct sim_chips *chips, uint64_t now_us);

	/* -ENXIO if the address goes unanswered. */
	int (*i2c)(struct sim_chips *chips, const struct i2c_message *messages, size_t n_messages, uint64_t now_us);
	/* One chip select, on the chip or on its bridge. `frame->rx` is never NULL, and its speed_hz never 0. */
	void (*spi)(struct sim_chips *chips, uint8_t mode, const struct spi_frame *frame, uint64_t now_us);
	/* One frame or bare pulse that an MC33664 put on the wire. The reply holds the answers, without the echo. */
	void (*tpl)(struct sim_chips *chips, const struct spi_frame *frame, uint64_t now_us, struct sim_reply *reply);
	/* Characters in any pieces, on port 0 (up) or 1 (down); replies[p] is what arrives at port p. */
	void (*uart)(struct sim_chips *chips, unsigned port, uint32_t baud, const uint8_t *data, size_t size,
		     uint64_t now_us, struct sim_reply replies[2]);

	void (*set_pin)(struct sim_chips *chips, enum sim_pin pin, bool high, uint64_t now_us);
	bool (*alert_pin_high)(struct sim_chips *chips);

	/* A power-on reset of one module, as by a glitch. */
	void (*reset)(struct sim_chips *chips, size_t module);
	/* Gives a module one of `defects`, or takes it away. `where` is a channel or pin, where one is needed. */
	int (*set_defect)(struct sim_chips *chips, size_t module, const char *name, unsigned where, bool present);
	const char *const *defects; /* NULL-terminated */
	/* A register, without the side effects of reading it. */
	uint16_t (*peek)(struct sim_chips *chips, size_t module, unsigned address);
	/* How often the host broke a rule of the data sheet, and the first such rule. */
	unsigned (*violations)(struct sim_chips *chips, const char **first);
};

/* NULL-terminated. */
extern const struct sim_model *const sim_models[];
