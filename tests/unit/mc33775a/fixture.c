#include "mc33775a/fixture.h"

#include <stdio.h>
#include <stdlib.h>

#include "afe/mc33775a/frame.h"
#include "bmsd/config_load.h"

#define MAX_FRAME_SIZE 14

struct tap tap;

static struct {
	struct bench *bench;
	struct platform platform;
	struct clock clock;
	struct spi_port port, *real_port;
	size_t n_sent;
} wiring;

static struct answer answer;

void tap_clear(void)
{
	tap.sent[0] = '\0';
	wiring.n_sent = tap.readout_us = tap.slept_in_readout_us = 0;
}

static void to_hex(const struct spi_frame *frame, char *hex)
{
	for (size_t i = 0; i < frame->size; i++) {
		*hex++ = "0123456789ABCDEF"[frame->tx[i] >> 4];
		*hex++ = "0123456789ABCDEF"[frame->tx[i] & 0xF];
	}
	memcpy(hex, " ", 2);
}

static int tapped_transfer(UNUSED struct spi_port *port, const struct spi_frame *frames, size_t n_frames)
{
	struct spi_port *real = wiring.real_port;
	size_t done = 0;
	char hex[2 * MAX_FRAME_SIZE + 2];

	for (size_t i = 0; i < n_frames; i++) {
		to_hex(&frames[i], hex);
		if (wiring.n_sent + sizeof(hex) < sizeof(tap.sent))
			wiring.n_sent += (size_t)snprintf(tap.sent + wiring.n_sent, sizeof(hex), "%s", hex);
		if (!tap.readout_us && strncmp(hex, "4410183F", 8) == 0) {
			tap.readout_us = clock_now_us(wiring.bench->clock);
			tap.bytes_before_readout = bench_bits_received(wiring.bench) / 8;
		}
		if (tap.n_lost && strncmp(hex, tap.lose, strlen(tap.lose)) == 0) {
			if (i > done)
				assert_int_equal(real->transfer(real, frames + done, i - done), 0);
			done = i;
			bench_sim(wiring.bench, "link drop 1");
			tap.n_lost--;
		}
	}
	return real->transfer(real, frames + done, n_frames - done);
}

static void tapped_close(UNUSED struct spi_port *port)
{
	PORT_CLOSE(wiring.real_port);
}

static int open_spi(UNUSED struct platform *platform, const char *device, const struct spi_settings *settings,
		    struct spi_port **ret, struct error *error)
{
	struct platform *real = sim_platform(wiring.bench->sim);
	int r = real->open_spi(real, device, settings, &wiring.real_port, error);

	if (r >= 0)
		*ret = &wiring.port;
	return r;
}

static int open_spi_target(UNUSED struct platform *platform, const char *device, const struct spi_settings *settings,
			   struct spi_target_port **ret, struct error *error)
{
	struct platform *real = sim_platform(wiring.bench->sim);

	return real->open_spi_target(real, device, settings, ret, error);
}

static uint64_t tapped_now_us(UNUSED struct clock *clock)
{
	return clock_now_us(wiring.bench->clock);
}

static void tapped_sleep_us(UNUSED struct clock *clock, uint64_t duration_us)
{
	if (tap.readout_us)
		tap.slept_in_readout_us += duration_us;
	clock_sleep_us(wiring.bench->clock, duration_us);
}

const char *chain_yaml(struct chain chain)
{
	static char yaml[2048];
	unsigned usual_count = chain.bus ? 1 : 3;

	snprintf(yaml, sizeof(yaml),
		 "{version: 1, name: test, cell: {profile: lfp, capacity_ah: 50},\n"
		 " thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}},\n"
		 " strings: [{chains: [{afe: mc33775a, bus: %s, options: {%s}, modules: [{count: %u, %s}]}]}],\n"
		 " limits: {cell_overvoltage: {trip_v: 3.65}, cell_undervoltage: {trip_v: 2.5},\n"
		 "  discharge_overtemperature: {trip_c: 60}, discharge_undertemperature: {trip_c: -20}}, %s}",
		 chain.bus ? chain.bus : "{type: tpl, device: /dev/spidev0.0, rx_device: /dev/spidev1.0}",
		 chain.options ? chain.options : "chain_address: 1", chain.count ? chain.count : usual_count,
		 chain.module ? chain.module : "cells: 14, temperatures: [{input: 0, thermistor: ntc}]",
		 chain.top ? chain.top : "");
	return yaml;
}

struct bench *chain_build(struct chain chain)
{
	struct bench *bench = bench_new("%s", chain_yaml(chain));

	afe_chain_free(bench->chain);
	wiring.bench = bench;
	wiring.platform = (struct platform){ .open_spi = open_spi, .open_spi_target = open_spi_target };
	wiring.clock = (struct clock){ tapped_now_us, tapped_sleep_us };
	wiring.port = (struct spi_port){ tapped_transfer, tapped_close };
	tap.n_lost = 0;
	tap_clear();
	assert_int_equal(afe_chain_new(bench->config, 0, 0, &wiring.platform, &wiring.clock, &bench->chain), 0);
	return bench;
}

struct bench *chain_start(struct chain chain)
{
	struct bench *bench = chain_build(chain);

	scan_quietly(bench, 0);
	return bench;
}

void scan_quietly(struct bench *bench, unsigned duration_ms)
{
	for (unsigned scan = 0; scan <= duration_ms / bench->config->scan_period_ms; scan++) {
		bench_scan(bench);
		assert_string_equal(bench->scan->problem, "");
		for (size_t i = 0; i < bench->scan->n_modules; i++) {
			assert_true(bench->scan->modules[i].fresh);
			assert_string_equal(bench->scan->modules[i].alarm_text, "");
			assert_int_equal(bench->scan->modules[i].open_taps, 0);
		}
	}
}

void poke(struct bench *bench, uint16_t address, uint16_t value)
{
	uint8_t frame[MAX_FRAME_SIZE], unread[MAX_FRAME_SIZE];
	size_t size = mc33775a_frame_write(frame, (struct mc33775a_target){ 1, 1, address }, &value, 1);

	bench_wait_ms(bench, 1);
	bench->model->spi(bench->chips, 1, &(struct spi_frame){ frame, unread, size, 2000000 }, sim_now_us(bench->sim));
}

void chain_abandon(struct bench *bench)
{
	afe_chain_free(bench->chain);
	sim_free(bench->sim);
	config_free(bench->config);
	free(bench->scan);
	free(bench);
}

unsigned peek(const struct bench *bench, size_t module, unsigned address)
{
	return bench->model->peek(bench->chips, module, address);
}

bool alarm_line_is_asserted(const struct bench *bench)
{
	return !bench->model->alert_pin_high(bench->chips);
}

int forget_answer(UNUSED void **state)
{
	report_clear(&answer.report);
	answer = (struct answer){ 0 };
	return 0;
}

const struct answer *request(struct bench *bench, struct afe_request request)
{
	forget_answer(NULL);
	answer.result = afe_chain_request(bench->chain, &request, &answer.report, &answer.error);
	return &answer;
}

const struct answer *command(struct bench *bench, size_t module, const char *name, const char *arguments)
{
	struct afe_request call = { AFE_REQUEST_COMMAND, module };

	snprintf(call.command, sizeof(call.command), "%s", name);
	snprintf(call.arguments, sizeof(call.arguments), "%s", arguments);
	return request(bench, call);
}

const struct report_row *row_of(const struct answer *given, const char *name)
{
	assert_string_equal(given->error.text, "");
	for (size_t i = 0; i < given->report.n_rows; i++)
		if (strcmp(given->report.rows[i].name, name) == 0)
			return &given->report.rows[i];
	fail_msg("there is no row \"%s\"", name);
	abort();
}
