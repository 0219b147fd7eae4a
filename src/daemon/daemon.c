/* Start-up and shut-down, in order. */
#include "daemon/daemon.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "bmsd/bus_linux.h"
#include "bmsd/config_load.h"
#include "bmsd/log.h"
#include "build_info.h"
#include "daemon/threads.h"

#define DEFAULT_STATE_DIRECTORY "/var/lib/bmsd"

static const struct config *host_config(struct publish_host *host)
{
	return CONTAINER_OF(host, struct daemon, host)->config;
}

static const struct snapshot *host_snapshot(struct publish_host *host)
{
	return CONTAINER_OF(host, struct daemon, host)->shown;
}

static const struct snapshot *host_newest(struct publish_host *host)
{
	return latest_value(&CONTAINER_OF(host, struct daemon, host)->channel.snapshots);
}

/* A simulation keeps its state in a folder of its own, and only where it has been given a place. */
static int open_store(struct daemon *daemon, struct memory *memory, struct error *error)
{
	const struct options *options = daemon->options;
	const char *directory = options->state_directory ? options->state_directory : getenv("STATE_DIRECTORY");
	char apart[PATH_MAX];

	if (!directory && !options->simulate)
		directory = DEFAULT_STATE_DIRECTORY;
	if (directory && options->simulate) {
		snprintf(apart, sizeof(apart), "%s/simulated", directory);
		directory = apart;
	}
	memory->lost = state_note_find(daemon);
	if (memory->lost)
		log_message(
			LOG_ERR,
			"The saved state vanished during the last run. Inspect the pack, then run bmsctl clear-faults");
	return store_open(directory, daemon->config, options->simulate, daemon->clock, memory, &daemon->host.store,
			  error);
}

static int open_platform(struct daemon *daemon, struct error *error)
{
	const struct options *options = daemon->options;
	int r = options->simulate ? sim_new(daemon->config, daemon->clock, 0, &daemon->sim, error) : 0;

	if (r < 0)
		return r;

	daemon->platform = daemon->sim ? sim_platform(daemon->sim) : linux_platform();
	if (!options->trace_path)
		return 0;

	r = trace_platform_new(daemon->platform, daemon->clock, options->trace_path, options->simulate, &daemon->trace,
			       error);
	if (r >= 0)
		daemon->platform = daemon->trace;
	return r;
}

static int start_workers(struct daemon *daemon)
{
	struct worker_setup setup = {
		.config = daemon->config,
		.platform = daemon->platform,
		.real_time = !daemon->sim,
		.control_bell = daemon->channel.control_bell,
		.service_bell = daemon->channel.service_bell,
	};

	for (setup.string = 0; setup.string < daemon->config->n_strings; setup.string++) {
		for (setup.chain = 0; setup.chain < daemon->config->strings[setup.string].n_chains; setup.chain++) {
			struct crew_member *member = &daemon->crew.members[daemon->crew.n_workers];

			*member = (struct crew_member){ .string = setup.string, .chain = setup.chain };
			setup.clock =
				daemon->sim ? sim_chain_clock(daemon->sim, setup.string, setup.chain) : daemon->clock;
			int r = worker_start(&setup, &member->worker);

			if (r < 0)
				return r;
			daemon->crew.n_workers++;
		}
	}
	return 0;
}

static int start_control(struct daemon *daemon, const struct memory *memory)
{
	struct control_setup setup = { daemon->config, memory,	      daemon->clock,
				       &daemon->crew,  daemon->lines, &daemon->channel };
	int r = control_start(&setup, &daemon->control);

	if (r > 0 && !daemon->sim)
		log_message(LOG_NOTICE, "Protection runs at normal priority; LimitRTPRIO=%d would allow real time",
			    PRIORITY_CONTROL);
	return r;
}

static int start_publishers(struct daemon *daemon)
{
	struct publisher **next = daemon->publishers;
	int r = mqtt_publisher_new(&daemon->host, next);

	if (r >= 0)
		r = inverter_publisher_new(&daemon->host, ++next);
	if (r >= 0 && daemon->options->use_dbus)
		r = dbus_publisher_new(&daemon->host, daemon->options->dbus_scope, ++next);
	daemon->n_publishers = (size_t)(next - daemon->publishers) + (r >= 0);
	return r;
}

static int start_threads(struct daemon *daemon, const struct memory *memory)
{
	int r = control_channel_init(&daemon->channel, daemon->config);

	if (r >= 0)
		r = sd_event_new(&daemon->host.loop);
	if (r >= 0)
		r = service_start(daemon);
	if (r >= 0)
		r = start_publishers(daemon);
	if (r >= 0)
		r = start_workers(daemon);
	return r < 0 ? r : start_control(daemon, memory);
}

static int start(struct daemon *daemon, struct memory *memory, struct error *error)
{
	daemon->shown = snapshot_new(daemon->config);
	if (!daemon->shown || !memory)
		return error_set(error, -ENOMEM, "out of memory");

	/* The lines come before the disk, which may be slow, so that an output left on by a crash opens at once. */
	int r = open_platform(daemon, error);

	if (r < 0)
		return r;
	if (lines_new(daemon->config, daemon->platform, &daemon->lines) < 0)
		return error_set(error, -ENOMEM, "out of memory");

	r = open_store(daemon, memory, error);
	if (r < 0)
		return r;
	if (!daemon->sim)
		outputs_note(daemon->config);

	r = start_threads(daemon, memory);
	return r < 0 ? error_set(error, r, "%s", strerror(-r)) : 0;
}

static bool stop_workers(struct crew *crew)
{
	bool all = true;

	for (size_t i = 0; i < crew->n_workers; i++)
		worker_ask_to_stop(crew->members[i].worker);
	for (size_t i = 0; i < crew->n_workers; i++)
		all &= worker_free(crew->members[i].worker);
	crew->n_workers = 0;
	return all;
}

/* Switches first, then the disk, and the network last, since each may take longer than the one before. */
static bool stop(struct daemon *daemon)
{
	const struct saved_memory *last = daemon->control ? latest_value(&daemon->channel.memories) : NULL;

	control_free(daemon->control);
	lines_free(daemon->lines);
	bool threads_gone = stop_workers(&daemon->crew);

	if (last) {
		store_save(daemon->host.store, last->memory, true);
		events_note(daemon, "stop", "", false, "bmsd has stopped, with every switch open");
	}
	threads_gone &= requests_cancel(daemon, threads_gone);
	for (size_t i = 0; i < daemon->n_publishers; i++)
		daemon->publishers[i]->free(daemon->publishers[i]);
	if (daemon->host.store)
		state_note_keep(daemon, store_close(daemon->host.store, last ? last->memory : NULL));
	return threads_gone;
}

static void release(struct daemon *daemon)
{
	sd_event_source_unref(daemon->hold_timer);
	sd_event_unref(daemon->host.loop);
	control_channel_release(&daemon->channel);
	if (daemon->trace)
		trace_platform_free(daemon->trace);
	if (daemon->sim)
		sim_free(daemon->sim);
	snapshot_free(daemon->shown);
	reload_free_retired(daemon);
	if (daemon->config != daemon->first_config)
		config_free(daemon->config);
	config_free(daemon->first_config);
}

static int serve(struct daemon *daemon)
{
	const struct config *config = daemon->config;
	size_t n_cells = 0;

	for (size_t i = 0; i < config->n_strings; i++)
		n_cells += config->strings[i].n_cells;
	events_note(daemon, "start", "", false, "bmsd " BMSD_VERSION " watches the %zu cells of %s", n_cells,
		    config->name);
	lock_memory();
	sd_notify(0, "READY=1");

	if (sd_event_loop(daemon->host.loop) >= 0 && daemon->stopping)
		return EX_OK;

	/* Without its loops the daemon cannot stop in order. The unit opens the outputs and starts it again. */
	log_message(LOG_CRIT, "An event loop has failed");
	log_stop();
	abort();
}

int daemon_run(const struct options *options, struct config *config)
{
	struct daemon daemon = {
		.host = { .simulated = options->simulate,
			  .config = host_config,
			  .snapshot = host_snapshot,
			  .newest = host_newest,
			  .submit = requests_submit,
			  .warn = service_warn },
		.options = options,
		.clock = linux_clock(),
		.config = config,
		.first_config = config,
	};
	struct memory *memory = memory_new(config);
	struct error error = { "" };
	int status = start(&daemon, memory, &error) < 0 ? EXIT_FAILURE : EX_OK;

	memory_free(memory);
	if (status == EX_OK)
		status = serve(&daemon);
	else
		log_message(LOG_ERR, "Cannot start: %s", error.text);

	if (!stop(&daemon)) {
		log_message(LOG_WARNING, "Leaving a thread behind that hangs on its bus or disk");
		log_stop();
		_exit(status);
	}
	release(&daemon);
	return status;
}
