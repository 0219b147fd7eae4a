/* A platform in front of another, which counts the bytes that the host receives and can flip one of their bits. */
#pragma once

#include "bmsd/bus.h"

#define TAP_NO_FLIP SIZE_MAX

struct tap {
	struct platform platform;
	struct platform *inner;
	size_t n_bytes;	 /* received since the user last set this to 0 */
	size_t flip_bit; /* counted in those bytes */
};

void tap_init(struct tap *tap, struct platform *inner);
