#include "mp2797/fixture.h"

#include <stdio.h>

#define OR(text, fallback) ((text) ? (text) : (fallback))

const char *pack_yaml(struct pack pack)
{
	static char yaml[2048];

	snprintf(yaml, sizeof(yaml),
		 "version: 1\n"
		 "name: test\n"
		 "cell: {profile: lfp, capacity_ah: 50}\n"
		 "thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\n"
		 "strings:\n"
		 "  - name: main\n"
		 "    chains:\n"
		 "      - afe: mp2797\n"
		 "        bus: %s\n"
		 "        options: {%s}\n"
		 "        modules: [{%s}]\n"
		 "        %s\n"
		 "    current: %s\n"
		 "    switch: {type: afe-fets}\n"
		 "limits: {%s}\n"
		 "%s\n",
		 OR(pack.bus, "{type: i2c, device: /dev/i2c-1, crc: true}"), OR(pack.options, "keep_3v3: true"),
		 OR(pack.module, "cells: 16, temperatures: [{input: 1, thermistor: ntc}, {input: 2, thermistor: ntc}, "
				 "{input: 3, thermistor: ntc}, {input: 4, thermistor: ntc}]"),
		 OR(pack.chain_keys, ""), OR(pack.current, "{type: afe, module: 1, shunt_ohm: 0.001}"),
		 OR(pack.limits, "cell_overvoltage: {trip_v: 3.65, delay_ms: 1000},"
				 "cell_undervoltage: {trip_v: 2.5, delay_ms: 1000},"
				 "deep_discharge: {trip_v: 2.0, delay_ms: 2000},"
				 "string_overvoltage: {trip_v: 57, delay_ms: 1000},"
				 "string_undervoltage: {trip_v: 44, delay_ms: 1000},"
				 "charge_overcurrent: {trip_a: 20, delay_ms: 500},"
				 "charge_overcurrent_fast: {trip_a: 30, delay_ms: 100},"
				 "discharge_overcurrent: {trip_a: 40, delay_ms: 500},"
				 "discharge_overcurrent_fast: {trip_a: 70, delay_ms: 100},"
				 "charge_overtemperature: {trip_c: 45}, charge_undertemperature: {trip_c: 0},"
				 "discharge_overtemperature: {trip_c: 60}, discharge_undertemperature: {trip_c: -20}"),
		 OR(pack.top, ""));
	return yaml;
}

struct bench *pack_start(struct pack pack)
{
	struct bench *bench = bench_new("%s", pack_yaml(pack));

	bench_scan(bench);
	assert_string_equal(bench->scan->problem, "");
	assert_fets(bench, false, false);
	return bench;
}

void demand_fets(struct bench *bench, bool charge, bool discharge)
{
	bench->demand.charge_fet = charge;
	bench->demand.discharge_fet = discharge;
	bench_run_ms(bench, 1500);
}

struct bench *pack_connect(struct pack pack)
{
	struct bench *bench = pack_start(pack);

	demand_fets(bench, true, true);
	assert_fets(bench, true, true);
	return bench;
}

unsigned peek(const struct bench *bench, unsigned address)
{
	return bench->model->peek(bench->chips, 0, address);
}

bool alert_is_high(const struct bench *bench)
{
	return bench->model->alert_pin_high(bench->chips);
}
