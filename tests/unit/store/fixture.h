/* A store in a temporary directory, on a virtual clock and a disk that can be made to fail. */
#pragma once

#include <stdatomic.h>

#include "store/formats.h"
#include "testing.h"

#define STORE_TEST(name) cmocka_unit_test_setup_teardown(name, fixture_setup, fixture_teardown)
#define DAY_S 86400

/* It acts on the store's own thread only. */
struct fake_disk {
	atomic_int error;	  /* what a write fails with once `room` is used up, or 0 */
	atomic_size_t room;	  /* in bytes */
	atomic_bool stalls;	  /* fsync() waits while this is set */
	atomic_bool stalled;	  /* and is waiting now */
	atomic_size_t n_blocks;	  /* of 4 KiB, that writes have touched */
	atomic_size_t n_unsynced; /* writes that no fsync() of a file has followed yet */
	atomic_size_t n_directory_syncs;
};

extern struct fake_disk disk;

struct fixture {
	struct clock clock;
	uint64_t now_us;
	char root[64], directory[96];
	int real_stderr;
	struct config *config;
	struct memory *memory;
	struct snapshot *snapshot;
	struct store *store;
};

int fixture_setup(void **state);
int fixture_teardown(void **state);

/* Strings such as "a b", each of this many modules with 14 cells and a sensor; 0 is one module with 16 cells.
 * A string is wired to a bus of its own name. */
void configure(struct fixture *f, const char *names, unsigned n_modules, const char *more_yaml);
void start(struct fixture *f);
void stop(struct fixture *f);
/* Nothing more reaches the disk. */
void crash(struct fixture *f);
void rest(struct fixture *f);
/* Lets time pass, and hands over the memory as the daemon does. */
void pass_s(struct fixture *f, double seconds);
void break_disk(int error, size_t room);
void stall_disk(bool stalls);
void wait_until_stalled(void);

void latch(struct fixture *f, int string, unsigned code);
const struct fault *find_latched(const struct fixture *f, int string, unsigned code);
struct event add_event(struct fixture *f, const char *level, const char *string);

/* Valid until the next call. */
const char *path_of(const struct fixture *f, const char *name);
const char *logged(const struct fixture *f);
bool exists(const struct fixture *f, const char *name);
struct bytes read_file(const char *path);
struct bytes golden(const char *name);
void write_file(const char *path, const void *data, size_t size);
void flip_bit(const struct fixture *f, const char *name, size_t offset);
/* Gives the frame at the start of the bytes the checksum that it needs after a change. */
void reseal(uint8_t *frame);
void set_version(const struct fixture *f, const char *name, uint8_t version);
void remove_tree(const char *path);

int run_format_tests(void);
int run_state_tests(void);
int run_identity_tests(void);
int run_energy_tests(void);
int run_event_tests(void);
int run_black_box_tests(void);
int run_disk_tests(void);
