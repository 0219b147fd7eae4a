/* Changes the replies of a chip's model on their way to the driver. */
#pragma once

#include "bmsd/bus.h"
#include "fuzz.h"

enum tamper_kind {
	TAMPER_WIRE,  /* flips bits of what a port received, and leaves the checksum to notice */
	TAMPER_FAIL,  /* a port's call fails */
	TAMPER_FORGE, /* flips bits of the replies about one register, and repairs the checksum */
	TAMPER_FORGE_ANY,
	TAMPER_KINDS
};

void tamper_reset(void);
/* A rule in the input: its kind, replies to skip, replies to change, the register (2), an offset and a mask (2). */
void tamper_add(struct input *input);
struct platform *tamper_platform(struct platform *simulated);

/* For the wrappers of the frame parsers: a changed copy to repair and free, or NULL if no rule applies. */
uint8_t *tamper_forge(unsigned address, const uint8_t *reply, size_t size);

/* The registers that replies were about since tamper_reset(), each once. */
size_t tamper_addresses(const uint16_t **ret);
