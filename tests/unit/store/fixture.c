#include "fixture.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "bmsd/config_load.h"
#include "support/bench.h"

#define DEADLINE_MS 30000

struct fake_disk disk;

static bool on_store_thread(void)
{
	return syscall(SYS_gettid) != getpid();
}

/* These two take the place of the C library's in this program. */
ssize_t write(int fd, const void *buf, size_t n)
{
	struct stat status;

	if (!on_store_thread() || fstat(fd, &status) < 0)
		return syscall(SYS_write, fd, buf, n);
	if (disk.error) {
		n = MIN(n, disk.room);
		disk.room -= n;
		errno = disk.error;
		if (n == 0)
			return -1;
	}

	size_t offset = (size_t)(fcntl(fd, F_GETFL) & O_APPEND ? status.st_size : lseek(fd, 0, SEEK_CUR));

	disk.n_blocks += (offset + n + 4095) / 4096 - offset / 4096;
	disk.n_unsynced++;
	return syscall(SYS_write, fd, buf, n);
}

int fsync(int fd)
{
	struct stat status;

	while (on_store_thread() && disk.stalls) {
		disk.stalled = true;
		usleep(200);
	}
	disk.stalled = false;
	if (fstat(fd, &status) == 0 && S_ISDIR(status.st_mode))
		disk.n_directory_syncs++;
	else
		disk.n_unsynced = 0;
	return 0;
}

void break_disk(int error, size_t room)
{
	disk.room = room;
	disk.error = error;
}

void stall_disk(bool stalls)
{
	disk.stalls = stalls;
}

void wait_until_stalled(void)
{
	for (int waited_ms = 0; !disk.stalled; waited_ms++) {
		assert_true(waited_ms < DEADLINE_MS);
		usleep(1000);
	}
}

static uint64_t now_us(struct clock *clock)
{
	return CONTAINER_OF(clock, struct fixture, clock)->now_us;
}

int fixture_setup(void **state)
{
	struct fixture *f = calloc(1, sizeof(*f));

	*f = (struct fixture){ .clock = { now_us }, .now_us = 1000 * US_PER_S, .root = "/tmp/bmsd-store-XXXXXX" };
	assert_non_null(mkdtemp(f->root));
	snprintf(f->directory, sizeof(f->directory), "%s/var/state", f->root);
	configure(f, "main", 0, "");
	*state = f;
	return 0;
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int kind, UNUSED struct FTW *walk)
{
	return remove(path);
}

void remove_tree(const char *path)
{
	nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

int fixture_teardown(void **state)
{
	struct fixture *f = *state;

	stall_disk(false);
	break_disk(0, 0);
	stop(f);
	memory_free(f->memory);
	snapshot_free(f->snapshot);
	config_free(f->config);
	remove_tree(f->root);
	free(f);
	return 0;
}

void configure(struct fixture *f, const char *names, unsigned n_modules, const char *more_yaml)
{
	char strings[8192] = "", name[NAME_SIZE];
	size_t length = 0;

	for (int used; sscanf(names, "%32s%n", name, &used) == 1; names += used)
		length += (size_t)snprintf(strings + length, sizeof(strings) - length,
					   "- {name: %s, current: {type: none}, switch: {type: none}, chains: [{afe: "
					   "mp2797, bus: {type: i2c, device: /dev/i2c-%s}, modules: [{cells: 16, "
					   "temperatures: [{input: 1, thermistor: ntc}]}]}]}\n",
					   name, name);
	config_free(f->config);
	f->config = config_from_yaml("version: 1\nname: test\ncell: {profile: lfp, capacity_ah: 280}\n"
				     "thermistors: {ntc: {r25_ohm: 10000, beta_k: 3435, pullup_ohm: 10000}}\n"
				     "strings:\n%s%s\n",
				     strings, more_yaml);

	/* The store looks at no more of a string than these counts. */
	for (size_t i = 0; n_modules && i < f->config->n_strings; i++) {
		f->config->strings[i].n_cells = 14 * n_modules;
		f->config->strings[i].n_temperatures = n_modules;
	}
}

static void capture_log(struct fixture *f, int flags)
{
	char path[128];

	snprintf(path, sizeof(path), "%s/log", f->root);
	int fd = open(path, O_WRONLY | O_CREAT | flags, 0600);

	f->real_stderr = dup(STDERR_FILENO);
	dup2(fd, STDERR_FILENO);
	close(fd);
}

static void release_log(const struct fixture *f)
{
	dup2(f->real_stderr, STDERR_FILENO);
	close(f->real_stderr);
}

void start(struct fixture *f)
{
	memory_free(f->memory);
	snapshot_free(f->snapshot);
	f->memory = memory_new(f->config);
	f->snapshot = snapshot_new(f->config);

	capture_log(f, O_TRUNC);
	int r = store_open(f->directory[0] ? f->directory : NULL, f->config, true, &f->clock, f->memory, &f->store,
			   NULL);

	release_log(f);
	assert_int_equal(r, 0);
	rest(f);
}

void stop(struct fixture *f)
{
	capture_log(f, O_APPEND);
	store_close(f->store, f->memory);
	release_log(f);
	f->store = NULL;
}

void crash(struct fixture *f)
{
	rest(f);
	break_disk(EIO, 0);
	stop(f);
	break_disk(0, 0);
}

void rest(struct fixture *f)
{
	assert_true(store_wait(f->store, DEADLINE_MS));
}

void pass_s(struct fixture *f, double seconds)
{
	f->now_us += (uint64_t)(seconds * US_PER_S);
	store_save(f->store, f->memory, false);
	rest(f);
}

void latch(struct fixture *f, int string, unsigned code)
{
	f->memory->latched[f->memory->n_latched++] =
		(struct fault){ code, FAULT_LEVEL_TRIP, true, string, 1, 7, 0, 1.9, 2.0, UNKNOWN, "a detail" };
}

const struct fault *find_latched(const struct fixture *f, int string, unsigned code)
{
	for (size_t i = 0; i < f->memory->n_latched; i++)
		if (f->memory->latched[i].code == code && f->memory->latched[i].string == string)
			return &f->memory->latched[i];
	return NULL;
}

struct event add_event(struct fixture *f, const char *level, const char *string)
{
	struct event event = { .time_ms = 1700000000000, .type = "fault_raised", .code = "cell_overvoltage" };

	snprintf(event.level, sizeof(event.level), "%s", level);
	snprintf(event.string, sizeof(event.string), "%s", string);
	memset(event.message, 'x', 150);
	store_add_event(f->store, &event);
	return event;
}

const char *path_of(const struct fixture *f, const char *name)
{
	static char path[256];

	snprintf(path, sizeof(path), "%s/%s", f->directory, name);
	return path;
}

const char *logged(const struct fixture *f)
{
	static char text[4096];

	snprintf(text, sizeof(text), "%s/log", f->root);
	CLEANUP(bytes_release) struct bytes bytes = read_file(text);

	snprintf(text, sizeof(text), "%.*s", (int)bytes.size, bytes.size ? (const char *)bytes.data : "");
	return text;
}

bool exists(const struct fixture *f, const char *name)
{
	return access(path_of(f, name), F_OK) == 0;
}

struct bytes read_file(const char *path)
{
	FILE *file = fopen(path, "rb");
	struct bytes bytes = { 0 };
	uint8_t chunk[4096];

	if (!file)
		fail_msg("cannot open %s", path);
	for (size_t n; (n = fread(chunk, 1, sizeof(chunk), file));)
		put_raw(&bytes, chunk, n);
	fclose(file);
	return bytes;
}

void write_file(const char *path, const void *data, size_t size)
{
	unlink(path);
	FILE *file = fopen(path, "wb");

	assert_non_null(file);
	assert_int_equal(fwrite(data, 1, size, file), size);
	fclose(file);
}

void flip_bit(const struct fixture *f, const char *name, size_t offset)
{
	CLEANUP(bytes_release) struct bytes bytes = read_file(path_of(f, name));

	assert_true(offset < bytes.size);
	bytes.data[offset] ^= 0x10;
	write_file(path_of(f, name), bytes.data, bytes.size);
}

/* CRC-32 as in IEEE 802.3, bit by bit, and so independent of the store's. */
void reseal(uint8_t *frame)
{
	size_t size = 20 + (frame[8] | (size_t)frame[9] << 8 | (size_t)frame[10] << 16);
	uint32_t crc = 0xffffffff;

	for (size_t bit = 0; bit < 8 * size; bit++)
		crc = (crc ^ frame[bit / 8] >> bit % 8) & 1 ? crc >> 1 ^ 0xedb88320 : crc >> 1;
	for (size_t i = 0; i < 4; i++)
		frame[size + i] = (uint8_t)(~crc >> 8 * i);
}

void set_version(const struct fixture *f, const char *name, uint8_t version)
{
	CLEANUP(bytes_release) struct bytes bytes = read_file(path_of(f, name));

	bytes.data[4] = version;
	reseal(bytes.data);
	write_file(path_of(f, name), bytes.data, bytes.size);
}

struct bytes golden(const char *name)
{
	char path[4096];

	assert_non_null(getenv("SOURCE_ROOT"));
	snprintf(path, sizeof(path), "%s/tests/unit/store/golden/%s", getenv("SOURCE_ROOT"), name);
	return read_file(path);
}
