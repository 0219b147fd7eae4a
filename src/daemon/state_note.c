/*
 * Under its unit the daemon may not make a state directory that has vanished, and systemd makes an empty one for the
 * next start. A note in the runtime directory keeps that from passing for a first start.
 */
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/daemon.h"

#define NOTE_MODE 0644

static bool note_path(const struct daemon *daemon, char path[PATH_MAX])
{
	const char *directory = getenv("RUNTIME_DIRECTORY");

	return directory && !daemon->sim && snprintf(path, PATH_MAX, "%s/state-vanished", directory) < PATH_MAX;
}

bool state_note_find(struct daemon *daemon)
{
	char path[PATH_MAX];

	daemon->state_noted = note_path(daemon, path) && access(path, F_OK) == 0;
	return daemon->state_noted;
}

void state_note_keep(struct daemon *daemon, bool vanished)
{
	char path[PATH_MAX];

	if (vanished == daemon->state_noted || !note_path(daemon, path))
		return;

	if (!vanished) {
		daemon->state_noted = unlink(path) < 0 && access(path, F_OK) == 0;
		return;
	}

	int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, NOTE_MODE);

	daemon->state_noted = fd >= 0;
	if (fd >= 0)
		close(fd);
}
