/* Serves one connection: commands, or the calls on one open device. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "rig.h"

/* Well beyond the 1.3 ms in which a second pulse could still belong to the first. */
#define PULSE_HOLD_MS 5

int start_thread(void *(*run)(void *), void *argument)
{
	pthread_t thread;
	int r = pthread_create(&thread, NULL, run, argument);

	return r != 0 ? -r : -pthread_detach(thread);
}

void session_reply(struct session *session, int result, const void *payload, size_t size)
{
	struct rig_reply reply = { result, size };

	rig_send(session->fd, &reply, sizeof(reply), payload, size);
}

static int serve_command(struct session *session)
{
	struct error error = { "" };
	char *output = NULL;
	int r = run_command(session->rig, (char *)session->in, &output, &error);
	const char *text = r < 0 || !output ? error.text : output;

	session_reply(session, r, text, strlen(text));
	free(output);
	return REPLY_LATER;
}

static int serve_open(struct session *session)
{
	struct platform *platform = session->rig->platform;
	struct node *node = nodes_find(session->rig, (char *)session->in);

	if (session->node || !node || node->absent)
		return -ENOENT;

	session->node = node;
	session->n_unplugs = node->n_unplugs;
	if (node->kind == NODE_I2C)
		return platform->open_i2c(platform, node->name, &session->i2c, NULL);
	if (node->kind == NODE_HWMON)
		return platform->open_hwmon(platform, node->name, &session->current, NULL);
	if (node->kind == NODE_SPI_TARGET)
		spidev_opened(session);
	return 0;
}

static int serve_read(struct session *session)
{
	double current_a;
	int r = session->current ? session->current->read(session->current, &current_a) : -EINVAL;

	if (r < 0)
		return r;

	session->out_size = snprintf((char *)session->out, sizeof(session->out), "%ld\n", lround(current_a * 1000));
	return (int)session->out_size;
}

static int serve_device(struct session *session)
{
	struct node *node = session->node;
	bool is_spi = node && (node->kind == NODE_SPI || node->kind == NODE_SPI_TARGET);

	if (!node)
		return -EBADF;
	/* A descriptor stays dead even when its device has come back. */
	if (node->n_unplugs != session->n_unplugs)
		return is_spi ? -ESHUTDOWN : -ENODEV;

	node->n_calls++;
	if (session->request.operation == RIG_READ)
		return serve_read(session);
	if (is_spi)
		return spidev_ioctl(session);
	if (node->kind == NODE_I2C)
		return i2c_dev_ioctl(session);
	return node->kind == NODE_GPIO_CHIP ? gpiochip_ioctl(session) : -ENOTTY;
}

static int dispatch(struct session *session)
{
	switch (session->request.operation) {
	case RIG_COMMAND:
		return serve_command(session);
	case RIG_OPEN:
		return serve_open(session);
	case RIG_INTERRUPT:
		spidev_interrupt(session);
		return REPLY_LATER;
	default:
		return serve_device(session);
	}
}

static bool serve_request(struct session *session)
{
	struct rig_request *request = &session->request;
	int r;

	if (!rig_receive(session->fd, request, sizeof(*request)) || request->size > RIG_MAX_PAYLOAD ||
	    !rig_receive(session->fd, session->in, request->size))
		return false;

	session->in[request->size] = '\0';
	session->out_size = 0;
	r = dispatch(session);
	if (r != REPLY_LATER)
		session_reply(session, r, session->out, r < 0 ? 0 : session->out_size);
	return true;
}

static void *run_session(void *argument)
{
	struct session *session = argument;

	for (;;) {
		struct pollfd watches[] = { { session->fd, POLLIN }, { session->edge_source, POLLIN } };

		if (poll(watches, ARRAY_SIZE(watches), session->holds_pulse ? PULSE_HOLD_MS : -1) == 0)
			spidev_idle(session);
		if (watches[1].revents)
			gpiochip_forward_edges(session);
		if (watches[0].revents && !serve_request(session))
			break;
	}

	spidev_release(session);
	gpiochip_release(session);
	PORT_CLOSE(session->i2c);
	PORT_CLOSE(session->current);
	close(session->fd);
	free(session);
	return NULL;
}

void session_start(struct rig *rig, int fd)
{
	struct session *session = calloc(1, sizeof(*session));

	if (session) {
		session->rig = rig;
		session->fd = fd;
		session->edge_pipe = session->edge_source = -1;
	}
	if (!session || start_thread(run_session, session) < 0) {
		free(session);
		close(fd);
	}
}
