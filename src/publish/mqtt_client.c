#include "publish/mqtt_client.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

#include "bmsd/log.h"
#include "publish/mqtt_owner.h"

#define MAX_INCOMING_BYTES (1 << 20)
#define PASSWORD_SIZE 4096
#define SIMULATED_SUFFIX "-simulated"

/* The first cause is the telling one. */
static void enter_phase(struct session *session, enum phase phase, const char *cause)
{
	pthread_mutex_lock(&session->shared->lock);
	session->phase = phase;
	if (cause && !session->cause.text[0])
		error_set(&session->cause, 0, "%s", cause);
	pthread_mutex_unlock(&session->shared->lock);
	pthread_cond_signal(&session->shared->work);
}

static void on_connected(void *context, char *cause UNUSED)
{
	enter_phase(context, PHASE_UP, NULL);
}

static void on_lost(void *context, char *cause UNUSED)
{
	enter_phase(context, PHASE_DOWN, "the connection was lost");
}

static void on_connect_failed(void *context, MQTTAsync_failureData *failure)
{
	static const char *const refusals[] = {
		[1] = "the broker refuses this version of MQTT",
		[2] = "the broker refuses the client id",
		[3] = "the broker is not available",
		[4] = "the broker refuses the user name or password",
		[5] = "not authorized; check the user name and password",
	};
	bool refused = failure->code > 0 && (size_t)failure->code < ARRAY_SIZE(refusals);

	enter_phase(context, PHASE_DOWN, refused ? refusals[failure->code] : failure->message);
}

static void on_connect_failed5(void *context, MQTTAsync_failureData5 *failure)
{
	const char *reason = failure->code >= MQTTREASONCODE_UNSPECIFIED_ERROR ? MQTTReasonCode_toString(failure->code)
									       : failure->message;

	if (failure->code == 1 || failure->code == MQTTREASONCODE_UNSUPPORTED_PROTOCOL_VERSION)
		reason = "mqtt.allow_commands needs a broker that speaks MQTT 5";
	enter_phase(context, PHASE_DOWN, reason);
}

static int on_tls_error(const char *text, size_t length, void *context)
{
	struct session *session = context;

	pthread_mutex_lock(&session->shared->lock);
	if (!session->cause.text[0])
		error_set(&session->cause, 0, "TLS: %.*s", (int)MIN(length, strcspn(text, "\n")), text);
	pthread_mutex_unlock(&session->shared->lock);
	return 1;
}

static int on_message(void *context, char *topic, int topic_length UNUSED, MQTTAsync_message *message)
{
	struct mqtt_shared *shared = ((struct session *)context)->shared;
	size_t size = (size_t)MIN(message->payloadlen, MAX_INCOMING_BYTES);
	struct mqtt_message *copy =
		mqtt_message_new(topic, message->payload, size, message->retained ? MQTT_RETAINED : 0);

	pthread_mutex_lock(&shared->lock);
	bool for_loop = copy && !mqtt_owner_take(context, copy);

	if (for_loop)
		mqtt_queue_push(&shared->inbox, copy);
	else
		free(copy);
	pthread_mutex_unlock(&shared->lock);
	if (for_loop)
		eventfd_write(shared->news_fd, 1);
	else
		pthread_cond_signal(&shared->work);
	MQTTAsync_freeMessage(&message);
	MQTTAsync_free(topic);
	return 1;
}

/* A broker confirms in the order of sending, and the first failure ends the session: so no event is skipped. */
static void land(struct flight *flight, bool delivered)
{
	struct session *session = flight->session;
	struct mqtt_shared *shared = session->shared;

	pthread_mutex_lock(&shared->lock);
	bool confirms = delivered && flight->seq && session->phase == PHASE_UP;

	if (confirms)
		shared->confirmed_seq = flight->seq;
	if (!delivered)
		session->phase = PHASE_DOWN;
	flight->busy = false;
	session->n_flights--;
	/* Most messages land with nothing waiting behind them, and need wake nobody. */
	if (shared->outbox.first || shared->reconfigured || !delivered)
		pthread_cond_signal(&shared->work);
	pthread_mutex_unlock(&shared->lock);
	if (confirms)
		eventfd_write(shared->news_fd, 1);
}

static void on_sent(void *context, MQTTAsync_successData *data UNUSED)
{
	land(context, true);
}

static void on_sent5(void *context, MQTTAsync_successData5 *data UNUSED)
{
	land(context, true);
}

static void on_not_sent(void *context, MQTTAsync_failureData *failure UNUSED)
{
	land(context, false);
}

/* A refused event must not be skipped, so it ends the session. Any other refusal leaves the rest running. */
static void on_not_sent5(void *context, MQTTAsync_failureData5 *failure)
{
	struct flight *flight = context;
	struct session *session = flight->session;
	bool refused = failure->reasonCode >= MQTTREASONCODE_UNSPECIFIED_ERROR;
	const char *reason = MQTTReasonCode_toString(failure->reasonCode);
	struct error cause;

	error_set(&cause, 0, "the broker refuses to take %s: %s", flight->topic, reason ? reason : "no reason given");
	if (refused && flight->seq)
		enter_phase(session, PHASE_DOWN, cause.text);
	else if (refused && !atomic_exchange(&session->refusal_logged, true))
		log_message(LOG_WARNING, "MQTT: %s", cause.text);
	land(flight, refused && !flight->seq);
}

/* Granted or not: a broker that denies a subscription may still take what is published. */
static void note_answered(struct session *session)
{
	pthread_mutex_lock(&session->shared->lock);
	session->n_subscribing--;
	pthread_mutex_unlock(&session->shared->lock);
	pthread_cond_signal(&session->shared->work);
}

static void on_subscribed(void *context, MQTTAsync_successData *data UNUSED)
{
	note_answered(context);
}

static void on_subscribed5(void *context, MQTTAsync_successData5 *data UNUSED)
{
	note_answered(context);
}

static void on_not_subscribed(void *context, MQTTAsync_failureData *failure UNUSED)
{
	note_answered(context);
}

static void on_not_subscribed5(void *context, MQTTAsync_failureData5 *failure UNUSED)
{
	note_answered(context);
}

static int subscribe(struct session *session, const struct mqtt_message *message)
{
	MQTTAsync_responseOptions options = MQTTAsync_responseOptions_initializer;

	options.context = session;
	if (session->version5) {
		options.onSuccess5 = on_subscribed5;
		options.onFailure5 = on_not_subscribed5;
	} else {
		options.onSuccess = on_subscribed;
		options.onFailure = on_not_subscribed;
	}
	options.subscribeOptions.retainAsPublished = (message->flags & MQTT_RETAINED) != 0;
	return MQTTAsync_subscribe(session->client, message->topic, (message->flags & MQTT_CONFIRMED) != 0, &options);
}

static int publish(struct session *session, const struct mqtt_message *message, struct flight *flight)
{
	MQTTAsync_responseOptions options = MQTTAsync_responseOptions_initializer;

	options.context = flight;
	if (session->version5) {
		options.onSuccess5 = on_sent5;
		options.onFailure5 = on_not_sent5;
	} else {
		options.onSuccess = on_sent;
		options.onFailure = on_not_sent;
	}
	return MQTTAsync_send(session->client, message->topic, (int)message->size, message->payload,
			      (message->flags & MQTT_CONFIRMED) != 0, (message->flags & MQTT_RETAINED) != 0, &options);
}

void mqtt_client_send(struct session *session, const struct mqtt_message *message, struct flight *flight)
{
	int r = flight ? publish(session, message, flight) : subscribe(session, message);

	if (r != MQTTASYNC_SUCCESS)
		enter_phase(session, PHASE_DOWN, MQTTAsync_strerror(r));
}

/* Read for each attempt, so that a new password needs no restart. */
static int read_password(const struct mqtt_config *config, char *password, struct error *error)
{
	const char *directory = getenv("CREDENTIALS_DIRECTORY");
	char path[2 * PATH_SIZE];

	if (config->password_credential[0] && !directory)
		return error_set(error, -ENOENT, "the credential \"%s\" is missing; add LoadCredential= to the unit",
				 config->password_credential);
	if (config->password_credential[0])
		snprintf(path, sizeof(path), "%s/%s", directory, config->password_credential);
	else
		snprintf(path, sizeof(path), "%s", config->password_file);
	if (!path[0])
		return 0;

	FILE *file = fopen(path, "re");

	if (!file)
		return error_set(error, -errno, "cannot read the password from %s: %s", path, strerror(errno));
	if (!fgets(password, PASSWORD_SIZE, file))
		password[0] = '\0';
	fclose(file);
	password[strcspn(password, "\r\n")] = '\0';
	return password[0] ? 0 : error_set(error, -EINVAL, "%s holds no password on its first line", path);
}

static const char *unless_empty(const char *text)
{
	return text[0] ? text : NULL;
}

static MQTTAsync_SSLOptions tls_options(struct session *session)
{
	const struct mqtt_config *config = &session->settings.config;
	MQTTAsync_SSLOptions tls = MQTTAsync_SSLOptions_initializer;

	tls.trustStore = unless_empty(config->ca_file);
	tls.keyStore = unless_empty(config->cert_file);
	tls.privateKey = unless_empty(config->key_file);
	tls.enableServerCertAuth = 1;
	tls.verify = 1; /* the host name, which paho does not check by default */
	tls.ssl_error_cb = on_tls_error;
	tls.ssl_error_context = session;
	return tls;
}

static int start_connecting(struct session *session, const char *password)
{
	const struct mqtt_config *config = &session->settings.config;
	MQTTAsync_connectOptions options = MQTTAsync_connectOptions_initializer;
	MQTTAsync_willOptions will = MQTTAsync_willOptions_initializer;
	MQTTAsync_SSLOptions tls = tls_options(session);
	MQTTProperty size_limit = { MQTTPROPERTY_CODE_MAXIMUM_PACKET_SIZE, .value.integer4 = MAX_INCOMING_BYTES };
	MQTTProperties properties = MQTTProperties_initializer;

	if (session->version5) {
		options = (MQTTAsync_connectOptions)MQTTAsync_connectOptions_initializer5;
		options.onFailure5 = on_connect_failed5;
		MQTTProperties_add(&properties, &size_limit);
		options.connectProperties = &properties;
	} else {
		options.MQTTVersion = MQTTVERSION_3_1_1;
		options.onFailure = on_connect_failed;
	}
	will.topicName = session->availability_topic;
	will.message = "offline";
	will.retained = will.qos = 1;
	options.context = session;
	options.will = session->with_will ? &will : NULL;
	options.ssl = &tls;
	options.keepAliveInterval = (int)config->keepalive_s;
	options.connectTimeout = CONNECT_TIMEOUT_S;
	options.username = unless_empty(config->username);
	options.password = unless_empty(password);

	int r = MQTTAsync_connect(session->client, &options);

	MQTTProperties_free(&properties);
	return r;
}

/*
 * paho starts up with its first client and shuts down with its last, and each such round loses a little memory in
 * OpenSSL. A client that never connects keeps it up between attempts.
 */
static void start_paho(struct session *session)
{
	/* OpenSSL sets itself up when TLS is first used. paho would do it now, for a megabyte even without TLS. */
	MQTTAsync_init_options options = MQTTAsync_init_options_initializer;

	MQTTAsync_global_init(&options);
	MQTTAsync_create(&session->anchor, session->settings.config.url, "", MQTTCLIENT_PERSISTENCE_NONE, NULL);
}

static int create_client(struct session *session)
{
	const struct mqtt_config *config = &session->settings.config;
	MQTTAsync_createOptions options = MQTTAsync_createOptions_initializer;
	char client_id[sizeof(config->client_id) + sizeof(SIMULATED_SUFFIX)];

	/* A broker throws out the client that had the same id. */
	snprintf(client_id, sizeof(client_id), "%s%s", config->client_id,
		 session->settings.simulated ? SIMULATED_SUFFIX : "");
	if (!session->anchor)
		start_paho(session);

	/* Only MQTT 5 can tell a subscriber that is already there that a message was published as retained. */
	session->version5 = config->allow_commands;
	options.MQTTVersion = session->version5 ? MQTTVERSION_5 : MQTTVERSION_3_1_1;
	options.maxBufferedMessages = MQTT_QUEUE_MAX_MESSAGES;

	int r = MQTTAsync_createWithOptions(&session->client, config->url, client_id, MQTTCLIENT_PERSISTENCE_NONE, NULL,
					    &options);

	if (r == MQTTASYNC_SUCCESS)
		r = MQTTAsync_setCallbacks(session->client, session, on_lost, on_message, NULL);
	return r == MQTTASYNC_SUCCESS ? MQTTAsync_setConnected(session->client, session, on_connected) : r;
}

void mqtt_client_connect(struct session *session)
{
	char password[PASSWORD_SIZE] = "";
	struct error error;

	if (read_password(&session->settings.config, password, &error) < 0) {
		enter_phase(session, PHASE_DOWN, error.text);
		return;
	}

	int r = create_client(session);

	if (r == MQTTASYNC_SUCCESS)
		r = start_connecting(session, password);
	explicit_bzero(password, sizeof(password));
	if (r != MQTTASYNC_SUCCESS)
		enter_phase(session, PHASE_DOWN, MQTTAsync_strerror(r));
}

static void on_disconnected(void *context, MQTTAsync_successData *data UNUSED)
{
	enter_phase(context, PHASE_DOWN, NULL);
}

static void on_disconnected5(void *context, MQTTAsync_successData5 *data UNUSED)
{
	enter_phase(context, PHASE_DOWN, NULL);
}

void mqtt_client_disconnect(struct session *session)
{
	MQTTAsync_disconnectOptions options = MQTTAsync_disconnectOptions_initializer;

	options.context = session;
	options.onSuccess = session->version5 ? NULL : on_disconnected;
	options.onSuccess5 = session->version5 ? on_disconnected5 : NULL;
	if (MQTTAsync_disconnect(session->client, &options) != MQTTASYNC_SUCCESS)
		enter_phase(session, PHASE_DOWN, NULL);
}

void mqtt_client_destroy(struct session *session)
{
	if (session->client)
		MQTTAsync_destroy(&session->client);
	session->client = NULL;
}

void mqtt_client_release(struct session *session)
{
	if (session->anchor)
		MQTTAsync_destroy(&session->anchor);
}
