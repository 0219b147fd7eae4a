/* i2c-dev, on a controller as restrictive as the Raspberry Pi's. */
#include <linux/i2c-dev.h>
#include <linux/i2c.h>

#include "rig.h"

#define KERNEL_MAX_LENGTH 8192

static int run_transaction(struct session *session)
{
	const struct i2c_msg *parts = (void *)session->in;
	struct i2c_message messages[I2C_RDWR_IOCTL_MAX_MSGS];
	size_t n = session->request.argument;
	uint8_t *written;
	int r;

	if (n == 0 || n > ARRAY_SIZE(messages))
		return -EINVAL;

	written = session->in + n * sizeof(*parts);
	for (size_t i = 0; i < n; i++) {
		bool read = parts[i].flags & I2C_M_RD;

		if (parts[i].len > KERNEL_MAX_LENGTH)
			return -EINVAL;
		if (read && i != n - 1)
			return -EOPNOTSUPP;

		messages[i] = (struct i2c_message){ parts[i].addr, read, read ? session->out : written, parts[i].len };
		if (read)
			session->out_size = parts[i].len;
		else
			written += parts[i].len;
	}

	r = session->i2c->transfer(session->i2c, messages, n);
	if (r < 0)
		return r == -ENXIO ? -EREMOTEIO : r;
	return (int)n;
}

int i2c_dev_ioctl(struct session *session)
{
	if (session->request.ioctl == I2C_RDWR)
		return run_transaction(session);
	if (session->request.ioctl != I2C_FUNCS)
		return -ENOTTY;

	*(unsigned long *)(void *)session->out = I2C_FUNC_I2C;
	session->out_size = sizeof(unsigned long);
	return 0;
}
