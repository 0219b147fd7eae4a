/* Saved state, counters, the event log and black boxes: each input goes to all four, as it is and with good checksums.
 */
#include "bmsd/config_load.h"
#include "bmsd/text.h"
#include "fuzz.h"
#include "pack.h"
#include "store/formats.h"

#define HEADER_SIZE 20
#define CRC_SIZE 4
#define N_SCANS 3

static const struct string_names names = { 1, { "main" } };

static const struct config *the_config(void)
{
	static struct config *config;

	if (!config)
		config = small_config("lfp");
	REQUIRE(config);
	return config;
}

static void seed_box_with_a_formula(void)
{
	CLEANUP(bytes_release) struct bytes bytes = { 0 };
	const struct box_heading heading = { .info = { .seq = 1, .n_scans = 1 }, .n_trips = 1 };
	size_t start = box_begin(&bytes, &heading, &(struct box_layout){ .names = { 1, { "=1,\"2" } } });

	for (size_t i = 0; i < box_row_size(0); i++)
		put_uint(&bytes, 0, 1);
	frame_end(&bytes, start);
	seed_bytes(bytes.data, bytes.size);
}

static void seed(void)
{
	CLEANUP(bytes_release) struct bytes bytes = { 0 };
	struct memory *memory = memory_new(the_config());
	struct pack pack;

	seed_files("tests/unit/store/golden/*");
	seed_box_with_a_formula();
	pack_start(&pack, the_config(), NULL, NULL);
	pack_run(&pack, 30);
	REQUIRE(sim_command(pack.sim, "cell 2 voltage 1.5", NULL, NULL) == 0);
	pack_run(&pack, 70);
	core_remember(pack.core, memory);
	pack_stop(&pack);
	state_encode(&bytes, 1, &names, &(struct string_identity){ true, { 1, { 7 } } }, memory);
	seed_bytes(bytes.data, bytes.size);
	memory_free(memory);
	for (unsigned code = 0; code < FAULT_COUNT; code++)
		seed_words(fault_code_name(code), "");
}

static bool same_bytes(const struct bytes *a, const struct bytes *b)
{
	return !a->failed && a->size == b->size && memcmp(a->data, b->data, a->size) == 0;
}

/* Whatever numbers the file holds, the core's outputs stay in range, and what was latched stays so. */
static void start_from(const struct memory *saved)
{
	struct memory *memory = memory_new(the_config());
	struct pack pack;

	memory->strings->held_open = saved->strings->held_open;
	memory->strings->switching = saved->strings->switching;
	memory->strings->gauge = saved->strings->gauge;
	memcpy(memory->strings->cells, saved->strings->cells,
	       MIN(saved->strings->n_cells, memory->strings->n_cells) * sizeof(struct cell_memory));
	memory->n_latched = MIN(saved->n_latched, 1);
	memory->latched[0] = saved->latched[0];

	pack_start(&pack, the_config(), memory, NULL);
	pack_run(&pack, N_SCANS);
	REQUIRE(memory->n_latched == 0 || core_snapshot(pack.core)->n_faults > 0);
	pack_stop(&pack);
	memory_free(memory);
}

static void run_state(const uint8_t *data, size_t size)
{
	CLEANUP(bytes_release) struct bytes once = { 0 };
	CLEANUP(bytes_release) struct bytes twice = { 0 };
	struct saved_state state, again;

	if (state_decode(data, size, &state) < 0)
		return;
	state_encode(&once, 1, &state.names, state.identities, state.memory);
	REQUIRE(state_decode(once.data, once.size, &again) == 0 && again.memory->n_latched == state.memory->n_latched);
	state_encode(&twice, 1, &again.names, again.identities, again.memory);
	REQUIRE(same_bytes(&once, &twice));
	if (state.names.count == 1)
		start_from(state.memory);
	memory_free(state.memory);
	memory_free(again.memory);
}

static void run_counters(const uint8_t *data, size_t size)
{
	CLEANUP(bytes_release) struct bytes once = { 0 };
	CLEANUP(bytes_release) struct bytes twice = { 0 };
	struct saved_counters counters;

	if (counters_decode(data, size, &counters) < 0)
		return;
	counters_encode(&once, 1, &counters);
	REQUIRE(counters_decode(once.data, once.size, &counters) == 0);
	counters_encode(&twice, 1, &counters);
	REQUIRE(same_bytes(&once, &twice));
}

static void copy_event(void *bytes, const struct event *event)
{
	REQUIRE(event->seq > 0 && (!event->message[0] || is_printable(event->message)));
	event_encode(bytes, event);
}

static void run_events(const uint8_t *data, size_t size)
{
	CLEANUP(bytes_release) struct bytes once = { 0 };
	CLEANUP(bytes_release) struct bytes twice = { 0 };

	REQUIRE(events_decode(data, size, copy_event, &once).n_damaged_bytes <= size);
	if (once.size == 0)
		return;
	REQUIRE(events_decode(once.data, once.size, copy_event, &twice).n_damaged_bytes == 0);
	REQUIRE(same_bytes(&once, &twice));
}

/* No name breaks out of its field. */
static void run_box(const uint8_t *data, size_t size)
{
	CLEANUP(text_free) char *csv = NULL;
	size_t n_commas = 0, n_header_commas = 0;

	if (box_to_csv(data, size, 0, &csv) < 0)
		return;
	REQUIRE(is_printable(csv) && !strpbrk(csv, "\"=+@"));
	for (const char *c = csv; *c; c++) {
		n_commas += *c == ',';
		if (*c != '\n')
			continue;
		REQUIRE(n_header_commas == 0 || n_commas == n_header_commas);
		n_header_commas = n_commas;
		n_commas = 0;
	}
}

static void decode(const uint8_t *data, size_t size)
{
	run_state(data, size);
	run_counters(data, size);
	run_events(data, size);
	run_box(data, size);
}

/* A frame is taken to reach up to the next magic number, so that the fuzzer may also lengthen and shorten it. */
static void reseal(struct bytes *sealed, const uint8_t *data, size_t size)
{
	while (size >= HEADER_SIZE + CRC_SIZE) {
		const uint8_t *next = memmem(data + HEADER_SIZE + CRC_SIZE, size - HEADER_SIZE - CRC_SIZE, "BMS", 3);
		size_t length = next ? (size_t)(next - data) : size, start = sealed->size;

		put_raw(sealed, data, length - CRC_SIZE);
		frame_end(sealed, start);
		data += length;
		size -= length;
	}
}

static void run(const uint8_t *data, size_t size)
{
	CLEANUP(bytes_release) struct bytes sealed = { 0 };

	decode(data, size);
	reseal(&sealed, data, size);

	uint8_t *exact = input_bytes(&(struct input){ sealed.data, sealed.size }, sealed.size);

	decode(exact, sealed.size);
	free(exact);
}

const struct fuzz_target store_target = { "store", false, seed, run };
