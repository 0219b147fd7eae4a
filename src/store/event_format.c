/* The event log as bytes: one frame after another, so that damage costs only the frames that it touches. */
#include <errno.h>

#include "store/formats.h"

#define EVENT_MAGIC "BMSE"
#define DELIVERED_MAGIC "BMSD"
/* Also bounds the work spent on each byte while searching damage for the next frame. */
#define RECORD_MAX_SIZE 2048

void event_encode(struct bytes *bytes, const struct event *event)
{
	size_t start = frame_begin(bytes, EVENT_MAGIC, event->seq);

	put_uint(bytes, (uint64_t)event->time_ms, 8);
	put_text(bytes, event->type);
	put_text(bytes, event->code);
	put_text(bytes, event->level);
	put_text(bytes, event->string);
	put_uint(bytes, event->module, 2);
	put_uint(bytes, event->cell, 2);
	put_f64(bytes, event->value);
	put_f64(bytes, event->limit);
	put_text(bytes, event->message);
	frame_end(bytes, start);
}

void delivered_encode(struct bytes *bytes, uint64_t seq)
{
	frame_end(bytes, frame_begin(bytes, DELIVERED_MAGIC, seq));
}

static int get_event(struct frame *frame, struct event *event)
{
	struct reader *reader = &frame->payload;

	event->seq = frame->serial;
	event->time_ms = (int64_t)get_uint(reader, 8);
	get_text(reader, event->type, sizeof(event->type));
	get_text(reader, event->code, sizeof(event->code));
	get_text(reader, event->level, sizeof(event->level));
	get_text(reader, event->string, sizeof(event->string));
	event->module = (unsigned)get_uint(reader, 2);
	event->cell = (unsigned)get_uint(reader, 2);
	event->value = get_f64(reader);
	event->limit = get_f64(reader);
	get_text(reader, event->message, sizeof(event->message));
	return reader_finish(reader);
}

struct log_summary events_decode(const uint8_t *data, size_t size, void (*take)(void *userdata, const struct event *),
				 void *userdata)
{
	struct log_summary summary = { 0 };

	for (size_t at = 0; at < size;) {
		size_t left = MIN(size - at, RECORD_MAX_SIZE);
		struct frame frame;
		struct event event;
		int r = frame_open(data + at, left, EVENT_MAGIC, &frame);
		bool is_event = r != -EBADMSG;

		if (!is_event)
			r = frame_open(data + at, left, DELIVERED_MAGIC, &frame);
		if (r == -EBADMSG) {
			summary.n_damaged_bytes++;
			at++;
			continue;
		}

		if (r < 0)
			summary.newer_version = frame.version;
		else if (!is_event)
			summary.delivered = MAX(summary.delivered, frame.serial);
		else if (frame.serial > summary.last_seq && get_event(&frame, &event) >= 0)
			take(userdata, &event);
		else
			summary.n_damaged_bytes += frame.size;
		summary.last_seq = MAX(summary.last_seq, frame.serial);
		summary.n_records++;
		at += frame.size;
	}
	return summary;
}
