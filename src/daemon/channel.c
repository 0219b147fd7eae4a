#include <errno.h>
#include <unistd.h>

#include "daemon/control.h"

#define MAX_ORDERS 64
#define MAX_NOTICES 256

int control_channel_init(struct control_channel *channel, const struct config *config)
{
	channel->control_bell = bell_new(false);
	channel->service_bell = bell_new(false);
	if (channel->control_bell < 0 || channel->service_bell < 0)
		return MIN(channel->control_bell, channel->service_bell);

	for (size_t i = 0; i < ARRAY_SIZE(channel->memory_buffers); i++) {
		channel->snapshots.buffers[i] = snapshot_new(config);
		channel->memory_buffers[i].memory = memory_new(config);
		channel->memories.buffers[i] = &channel->memory_buffers[i];
		if (!channel->snapshots.buffers[i] || !channel->memory_buffers[i].memory)
			return -ENOMEM;
	}
	latest_init(&channel->snapshots);
	latest_init(&channel->memories);

	int r = queue_init(&channel->orders, sizeof(struct order), MAX_ORDERS);

	return r < 0 ? r : queue_init(&channel->notices, sizeof(struct notice), MAX_NOTICES);
}

void control_channel_release(struct control_channel *channel)
{
	for (size_t i = 0; i < ARRAY_SIZE(channel->memory_buffers); i++) {
		snapshot_free(channel->snapshots.buffers[i]);
		memory_free(channel->memory_buffers[i].memory);
	}
	queue_release(&channel->orders);
	queue_release(&channel->notices);
	if (channel->control_bell > 0)
		close(channel->control_bell);
	if (channel->service_bell > 0)
		close(channel->service_bell);
}
