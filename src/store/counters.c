#include "store/counters.h"

#include <string.h>
#include <time.h>

#include "bmsd/log.h"

#define BLOCKS_PER_DAY 320
#define MOST_BLOCKS 40
/* Below this level the budget is kept for a real load, and noise around zero has to wait. */
#define RESERVED_LEVEL 0.25
/* A thousandth of what a cell of about 3 V holds. */
#define NOTICEABLE_WH_PER_AH 0.003

/* The emptier the budget, the further ahead a limit lies, so a steady load settles at the rate of the refill. */
#define SHORTEST_LEAD_S 60.0
#define LONGEST_LEAD_S 1200.0
#define RENEW_BEFORE_S 15.0
#define S_PER_HOUR 3600.0

/* After a crash a total is ahead of the count; it then rises at this share of the true rate until they meet. */
#define CATCH_UP_SHARE 0.5

#define SEQ_LEAD 1000

static int decode(const uint8_t *data, size_t size, void *ret)
{
	return counters_decode(data, size, ret);
}

static const struct pair_format format = { "counters", COUNTERS_MAGIC, COUNTERS_MAX_SIZE, decode };

/* What would be published if no limit held it back. */
static double total_wh(const struct counters *counters, size_t index, enum flow flow)
{
	const struct meter *meter = &counters->meters[index][flow];
	double counted_wh = counters->saved.meters[index].counted_wh[flow];

	return fmax(counted_wh, meter->start_limit_wh + CATCH_UP_SHARE * (counted_wh - meter->start_wh));
}

static double published_wh(const struct counters *counters, size_t index, enum flow flow)
{
	return fmin(total_wh(counters, index, flow), counters->meters[index][flow].safe_wh);
}

static bool energy_due(const struct counters *counters, uint64_t now_us)
{
	double level = budget_level(&counters->budget, now_us);

	for (size_t string = 0; string < counters->n_strings && level > 0; string++) {
		size_t i = counters->meter_of[string];
		double tolerated_wh = level > RESERVED_LEVEL ? 0 : counters->noticeable_wh[string];

		for (size_t flow = 0; flow < FLOW_COUNT; flow++) {
			double soon_wh = counters->meters[i][flow].power_w * RENEW_BEFORE_S / S_PER_HOUR;

			if (total_wh(counters, i, flow) + soon_wh >
			    counters->saved.meters[i].limit_wh[flow] + tolerated_wh)
				return true;
		}
	}
	return false;
}

/* It grows with the events of this run, so that a flood of them costs few writes. */
static uint64_t seq_lead(const struct counters *counters)
{
	return SEQ_LEAD + (counters->next_seq - counters->first_seq);
}

static void renew(struct counters *counters, const struct moment *moment)
{
	double emptiness = 1 - fmax(budget_level(&counters->budget, moment->now_us), 0);
	double lead_s = SHORTEST_LEAD_S + (LONGEST_LEAD_S - SHORTEST_LEAD_S) * emptiness;
	double elapsed_s = fmax((double)(moment->now_us - counters->renewed_us) / US_PER_S, RENEW_BEFORE_S);

	for (size_t i = 0; i < counters->saved.n_meters; i++) {
		for (size_t flow = 0; flow < FLOW_COUNT; flow++) {
			struct meter *meter = &counters->meters[i][flow];
			double *limit_wh = &counters->saved.meters[i].limit_wh[flow];
			double now_wh = total_wh(counters, i, flow);
			double wh_per_s = fmax(meter->power_w / S_PER_HOUR, (now_wh - meter->renewed_wh) / elapsed_s);

			*limit_wh = moment->closing ? now_wh : fmax(*limit_wh, now_wh + wh_per_s * lead_s);
			meter->renewed_wh = now_wh;
		}
	}
	counters->saved.seq_limit = counters->next_seq + (moment->closing ? 0 : seq_lead(counters));
	counters->renewed_us = moment->now_us;
}

static bool take(struct part *part, const struct moment *moment, struct job *job)
{
	struct counters *counters = CONTAINER_OF(part, struct counters, part);
	bool probe = moment->probing && budget_level(&counters->budget, moment->now_us) > RESERVED_LEVEL;

	if (counters->closed || !(counters->due || moment->closing || probe || energy_due(counters, moment->now_us)))
		return false;

	renew(counters, moment);
	counters->due = false;
	counters->closed = moment->closing;
	counters_encode(&job->bytes, pair_plan(&counters->pair, true, job), &counters->saved);
	return true;
}

static void trust_limits(struct counters *counters)
{
	for (size_t i = 0; i < counters->saved.n_meters; i++)
		for (size_t flow = 0; flow < FLOW_COUNT; flow++)
			counters->meters[i][flow].safe_wh = counters->saved.meters[i].limit_wh[flow];
}

static void done(struct part *part, const struct moment *moment, const struct job *job, bool written)
{
	struct counters *counters = CONTAINER_OF(part, struct counters, part);

	pair_done(&counters->pair, job, written);
	counters->due |= !written;
	if (written) {
		budget_spend(&counters->budget, moment->now_us, job->n_steps * blocks_of(job->bytes.size));
		trust_limits(counters);
	}
}

static void start_over(struct part *part)
{
	CONTAINER_OF(part, struct counters, part)->due = true;
}

enum pair_outcome counters_load(struct counters *counters, const char *directory)
{
	enum pair_outcome outcome = pair_load(&counters->pair, &format, directory, &counters->saved);

	counters->part = (struct part){ take, done, start_over };
	counters->budget = budget_full(BLOCKS_PER_DAY, MOST_BLOCKS);
	counters->due = true;
	if (outcome == PAIR_LOST || outcome == PAIR_OUTDATED) {
		time_t now_s = time(NULL);

		/* Far above any number that counting has reached. */
		counters->saved.seq_limit = MAX(counters->saved.seq_limit, (uint64_t)MAX(now_s, 0));
		log_message(LOG_WARNING, "The saved counters are lost, so the energy totals may step back");
	}
	return outcome;
}

static bool configured(const struct config *config, const char *name)
{
	for (size_t i = 0; i < config->n_strings; i++)
		if (strcmp(config->strings[i].name, name) == 0)
			return true;
	return false;
}

/* A string that has gone keeps its meter, for the pack's sum and in case it returns, until the room is needed. */
static void make_room(struct saved_counters *saved, const struct config *config)
{
	size_t n_kept = 0, n_left = saved->n_meters;

	for (size_t i = 0; i < saved->n_meters; i++) {
		if (n_left + config->n_strings <= MAX_METERS || configured(config, saved->meters[i].string)) {
			saved->meters[n_kept++] = saved->meters[i];
			continue;
		}
		for (size_t flow = 0; flow < FLOW_COUNT; flow++)
			saved->rest_wh[flow] += saved->meters[i].limit_wh[flow];
		n_left--;
	}
	saved->n_meters = n_kept;
}

static size_t find_meter(struct saved_counters *saved, const char *name)
{
	for (size_t i = 0; i < saved->n_meters; i++)
		if (strcmp(saved->meters[i].string, name) == 0)
			return i;

	saved->meters[saved->n_meters] = (struct saved_meter){ 0 };
	memcpy(saved->meters[saved->n_meters].string, name, NAME_SIZE);
	return saved->n_meters++;
}

static void count(struct counters *counters, size_t string, enum flow flow, double energy_wh)
{
	double *counted_wh = &counters->saved.meters[counters->meter_of[string]].counted_wh[flow];

	if (isfinite(energy_wh))
		*counted_wh = fmax(*counted_wh, energy_wh);
}

void counters_take_memory(struct counters *counters, const struct memory *memory)
{
	for (size_t i = 0; i < counters->n_strings; i++) {
		count(counters, i, FLOW_IN, memory->strings[i].gauge.energy_in_wh);
		count(counters, i, FLOW_OUT, memory->strings[i].gauge.energy_out_wh);
	}
}

void counters_set_config(struct counters *counters, const struct config *config)
{
	for (size_t i = 0; i < config->n_strings; i++)
		counters->noticeable_wh[i] =
			NOTICEABLE_WH_PER_AH * config->cell.capacity_ah * (double)config->strings[i].n_cells;
}

void counters_begin(struct counters *counters, const struct config *config, struct memory *memory, uint64_t last_seq,
		    uint64_t now_us)
{
	struct saved_counters *saved = &counters->saved;

	counters->first_seq = counters->next_seq = MAX(saved->seq_limit, last_seq + 1);
	counters->renewed_us = now_us;
	counters->n_strings = config->n_strings;
	make_room(saved, config);
	for (size_t i = 0; i < config->n_strings; i++)
		counters->meter_of[i] = find_meter(saved, config->strings[i].name);
	counters_set_config(counters, config);

	counters_take_memory(counters, memory);
	for (size_t i = 0; i < config->n_strings; i++) {
		memory->strings[i].gauge.energy_in_wh = saved->meters[counters->meter_of[i]].counted_wh[FLOW_IN];
		memory->strings[i].gauge.energy_out_wh = saved->meters[counters->meter_of[i]].counted_wh[FLOW_OUT];
	}

	for (size_t i = 0; i < saved->n_meters; i++) {
		for (size_t flow = 0; flow < FLOW_COUNT; flow++) {
			double counted_wh = saved->meters[i].counted_wh[flow];
			double *limit_wh = &saved->meters[i].limit_wh[flow];

			/* The count came from the disk, so the next start will reach it too. */
			*limit_wh = fmax(*limit_wh, counted_wh);
			counters->meters[i][flow] = (struct meter){ counted_wh, *limit_wh, .renewed_wh = *limit_wh };
		}
	}
	trust_limits(counters);
}

uint64_t counters_next_seq(struct counters *counters)
{
	counters->due |= counters->next_seq + seq_lead(counters) / 2 > counters->saved.seq_limit;
	return counters->next_seq++;
}

static double *energy_of(struct summary *summary, enum flow flow)
{
	return flow == FLOW_IN ? &summary->gauge.energy_in_wh : &summary->gauge.energy_out_wh;
}

static void bound_string(struct counters *counters, size_t string, enum flow flow, struct summary *summary)
{
	size_t index = counters->meter_of[string];
	double power_w = flow == FLOW_IN ? summary->power_w : -summary->power_w;
	double *energy_wh = energy_of(summary, flow);

	counters->meters[index][flow].power_w = isfinite(power_w) ? fmax(power_w, 0) : 0;
	count(counters, string, flow, *energy_wh);
	if (known(*energy_wh))
		*energy_wh = published_wh(counters, index, flow);
}

bool counters_bound(struct counters *counters, struct snapshot *snapshot, uint64_t now_us)
{
	for (size_t flow = 0; flow < FLOW_COUNT; flow++) {
		double *pack_wh = energy_of(&snapshot->summary, flow);
		double sum_wh = counters->saved.rest_wh[flow];

		for (size_t i = 0; i < counters->n_strings; i++)
			bound_string(counters, i, flow, &snapshot->strings[i].summary);
		for (size_t i = 0; i < counters->saved.n_meters; i++)
			sum_wh += published_wh(counters, i, flow);
		if (known(*pack_wh))
			*pack_wh = sum_wh;
	}
	return energy_due(counters, now_us);
}
