/* The limits of event numbers and energy totals as bytes. */
#include "store/formats.h"

void counters_encode(struct bytes *bytes, uint64_t serial, const struct saved_counters *counters)
{
	size_t start = frame_begin(bytes, COUNTERS_MAGIC, serial);

	put_uint(bytes, counters->seq_limit, 8);
	for (size_t flow = 0; flow < FLOW_COUNT; flow++)
		put_f64(bytes, counters->rest_wh[flow]);
	put_uint(bytes, counters->n_meters, 1);
	for (size_t i = 0; i < counters->n_meters; i++) {
		put_text(bytes, counters->meters[i].string);
		for (size_t flow = 0; flow < FLOW_COUNT; flow++) {
			put_f64(bytes, counters->meters[i].counted_wh[flow]);
			put_f64(bytes, counters->meters[i].limit_wh[flow]);
		}
	}
	frame_end(bytes, start);
}

static double get_energy_wh(struct reader *reader)
{
	double energy_wh = get_f64(reader);

	reader->failed |= !isfinite(energy_wh) || energy_wh < 0;
	return energy_wh;
}

int counters_decode(const uint8_t *data, size_t size, struct saved_counters *ret)
{
	struct frame frame;
	int r = frame_open(data, MIN(size, COUNTERS_MAX_SIZE), COUNTERS_MAGIC, &frame);

	if (r < 0)
		return r;

	struct reader *reader = &frame.payload;
	struct saved_counters counters = { .seq_limit = get_uint(reader, 8) };

	reader->failed |= counters.seq_limit > INT64_MAX;
	for (size_t flow = 0; flow < FLOW_COUNT; flow++)
		counters.rest_wh[flow] = get_energy_wh(reader);
	counters.n_meters = get_count(reader, 1, MAX_METERS);
	for (size_t i = 0; i < counters.n_meters; i++) {
		get_text(reader, counters.meters[i].string, NAME_SIZE);
		for (size_t flow = 0; flow < FLOW_COUNT; flow++) {
			counters.meters[i].counted_wh[flow] = get_energy_wh(reader);
			counters.meters[i].limit_wh[flow] = get_energy_wh(reader);
		}
	}

	r = reader_finish(reader);
	if (r >= 0)
		*ret = counters;
	return r;
}
