#include "ctl/web/server.h"

#include <errno.h>
#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>

#include "ctl/web/address.h"
#include "ctl/web/page_files.h"

#define MAX_CONNECTIONS 64U
#define MAX_CONNECTIONS_PER_ADDRESS 32U
#define MAX_REQUEST_SIZE ((size_t)32 * 1024)
#define IDLE_TIMEOUT_S 10U
#define BOX_INTERVAL_US US_PER_S
#define BOX_KEPT_US (60 * US_PER_S)
#define BOX_PATH "/api/blackbox/"
#define TEXT_TYPE "text/plain; charset=utf-8"

static const char *const common_headers[][2] = {
	{ "Content-Security-Policy",
	  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
	  "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'" },
	{ "X-Content-Type-Options", "nosniff" },
	{ "Cross-Origin-Resource-Policy", "same-origin" },
	{ "Referrer-Policy", "no-referrer" },
	{ "Cache-Control", "no-store" },
	{ "Allow", "GET, HEAD" },
};

static const char *const file_types[][2] = {
	{ ".html", "text/html; charset=utf-8" },
	{ ".css", "text/css; charset=utf-8" },
	{ ".js", "text/javascript; charset=utf-8" },
	{ ".svg", "image/svg+xml" },
};

static const struct document {
	const char *path, *type;
	char *(*write)(struct feed *feed);
} documents[] = {
	{ "/api/live", "application/json", feed_live },
	{ "/api/trends", "application/json", feed_trends },
	{ "/metrics", "text/plain; version=0.0.4; charset=utf-8", feed_metrics },
};

static struct MHD_Response *new_response(const char *type, const void *bytes, size_t size)
{
	struct MHD_Response *response = MHD_create_response_from_buffer(size, (void *)bytes, MHD_RESPMEM_MUST_COPY);

	if (!response)
		return NULL;

	bool complete = MHD_add_response_header(response, "Content-Type", type) == MHD_YES;

	for (size_t i = 0; i < ARRAY_SIZE(common_headers); i++)
		complete &= MHD_add_response_header(response, common_headers[i][0], common_headers[i][1]) == MHD_YES;
	if (complete)
		return response;
	MHD_destroy_response(response);
	return NULL;
}

static enum MHD_Result respond(struct MHD_Connection *connection, unsigned status, const char *type, const void *bytes,
			       size_t size)
{
	struct MHD_Response *response = new_response(type, bytes, size);

	if (!response)
		return MHD_NO;

	enum MHD_Result result = MHD_queue_response(connection, status, response);

	MHD_destroy_response(response);
	return result;
}

static enum MHD_Result refuse(struct MHD_Connection *connection, unsigned status, const char *why)
{
	return respond(connection, status, TEXT_TYPE, why, strlen(why));
}

static enum MHD_Result send_document(struct server *server, struct MHD_Connection *connection,
				     const struct document *document)
{
	char *text = document->write(server->feed);
	enum MHD_Result result = text ? respond(connection, MHD_HTTP_OK, document->type, text, strlen(text)) : MHD_NO;

	free(text);
	return result;
}

static const char *file_type(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(file_types); i++)
		if (strcmp(strrchr(name, '.'), file_types[i][0]) == 0)
			return file_types[i][1];
	return TEXT_TYPE;
}

static void drop_black_box(struct server *server)
{
	if (server->box)
		MHD_destroy_response(server->box);
	server->box = NULL;
}

static void fetch_black_box(struct server *server, uint64_t seq)
{
	CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
	const char *csv;

	drop_black_box(server);
	if (client_call(&server->client, 0, "GetBlackBox", &reply, "t", seq) >= 0 &&
	    sd_bus_message_read(reply, "s", &csv) > 0)
		server->box = new_response("text/csv; charset=utf-8", csv, strlen(csv));
	server->box_seq = seq;
	server->box_asked_us = feed_now_us();
}

static enum MHD_Result send_black_box(struct server *server, struct MHD_Connection *connection, const char *number)
{
	uint64_t seq = strtoull(number, NULL, 10), age_us = feed_now_us() - server->box_asked_us;

	if (number[strspn(number, "0123456789")] || !feed_lists_black_box(server->feed, seq))
		return refuse(connection, MHD_HTTP_NOT_FOUND, "bmsd lists no such black box.\n");
	if (!server->box || server->box_seq != seq || age_us > BOX_KEPT_US) {
		if (age_us < BOX_INTERVAL_US)
			return refuse(connection, MHD_HTTP_TOO_MANY_REQUESTS, "One black box a second; try again.\n");
		fetch_black_box(server, seq);
	}
	if (!server->box)
		return refuse(connection, MHD_HTTP_BAD_GATEWAY,
			      server->client.problem ? server->client.problem : "Out of memory.\n");
	return MHD_queue_response(connection, MHD_HTTP_OK, server->box);
}

static enum MHD_Result route(struct server *server, struct MHD_Connection *connection, const char *path)
{
	for (size_t i = 0; i < ARRAY_SIZE(documents); i++)
		if (strcmp(path, documents[i].path) == 0)
			return send_document(server, connection, &documents[i]);
	if (strncmp(path, BOX_PATH, strlen(BOX_PATH)) == 0)
		return send_black_box(server, connection, path + strlen(BOX_PATH));
	for (const struct page_file *file = page_files; path[0] == '/' && file->name; file++)
		if (strcmp(path[1] ? path + 1 : "index.html", file->name) == 0)
			return respond(connection, MHD_HTTP_OK, file_type(file->name), file->bytes, file->size);
	return refuse(connection, MHD_HTTP_NOT_FOUND, "There is no such page.\n");
}

/* On the headers alone. Refusing now closes the connection, without reading a body. */
static enum MHD_Result admit(const struct server *server, struct MHD_Connection *connection, const char *method)
{
	const char *host = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Host");
	const char *length = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Content-Length");

	/* A foreign page can point its own name at 127.0.0.1, but the browser then sends that name. */
	if (server->on_loopback && host && !address_host_is_loopback(host))
		return refuse(connection, MHD_HTTP_FORBIDDEN,
			      "On loopback, this server answers only to localhost, 127.0.0.1 and [::1].\n");
	if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0)
		return refuse(connection, MHD_HTTP_METHOD_NOT_ALLOWED, "This server only reads: use GET or HEAD.\n");
	if ((length && strcmp(length, "0") != 0) ||
	    MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Transfer-Encoding"))
		return refuse(connection, MHD_HTTP_BAD_REQUEST, "A request must have no body.\n");
	return MHD_YES;
}

/* Called once the headers are in, and again once the request is complete. */
static enum MHD_Result handle(void *server, struct MHD_Connection *connection, const char *path, const char *method,
			      UNUSED const char *version, UNUSED const char *body, UNUSED size_t *body_size,
			      void **seen)
{
	if (*seen)
		return route(server, connection, path);
	*seen = server;
	return admit(server, connection, method);
}

int server_start(struct server *server, int fd)
{
	struct MHD_OptionItem options[] = {
		{ MHD_OPTION_LISTEN_SOCKET, fd },
		{ MHD_OPTION_CONNECTION_LIMIT, MAX_CONNECTIONS },
		{ MHD_OPTION_PER_IP_CONNECTION_LIMIT, MAX_CONNECTIONS_PER_ADDRESS },
		{ MHD_OPTION_CONNECTION_MEMORY_LIMIT, MAX_REQUEST_SIZE },
		{ MHD_OPTION_CONNECTION_TIMEOUT, IDLE_TIMEOUT_S },
		{ MHD_OPTION_END },
	};

	server->http = MHD_start_daemon(MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, handle, server,
					MHD_OPTION_ARRAY, options, MHD_OPTION_END);
	return server->http ? 0 : -EIO;
}

void server_stop(struct server *server)
{
	if (server->http)
		MHD_stop_daemon(server->http);
	drop_black_box(server);
	client_close(&server->client);
}
