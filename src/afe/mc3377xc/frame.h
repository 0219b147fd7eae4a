/* The 48-bit message, which is the same on SPI and TPL. Pure functions of bytes. */
#pragma once

#include "bmsd/base.h"

#define MC3377XC_FRAME_SIZE 6

enum mc3377xc_frame_command { FRAME_NOP, FRAME_READ, FRAME_WRITE, FRAME_GLOBAL_WRITE };

struct mc3377xc_frame {
	uint16_t data; /* of a read request: the number of registers */
	bool response;
	uint8_t address, cid, counter, command;
};

void mc3377xc_frame_encode(const struct mc3377xc_frame *frame, uint8_t bytes[MC3377XC_FRAME_SIZE]);
/* False if the CRC is wrong. */
bool mc3377xc_frame_decode(const uint8_t bytes[MC3377XC_FRAME_SIZE], struct mc3377xc_frame *ret);

#define MC3377XC_COUNTER_UNKNOWN (-1)

/*
 * Checks one answer and follows the chip's message counter. Returns NULL and the data, or what is wrong, in words that
 * follow "module N ". Without a request only the CRC and the counter are checked.
 */
const char *mc3377xc_frame_check_answer(const uint8_t bytes[MC3377XC_FRAME_SIZE], const struct mc3377xc_frame *request,
					int *counter, uint16_t *data);

extern const char mc3377xc_no_answer[];
