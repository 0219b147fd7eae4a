#include "ctl/web/address.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define BACKLOG 64

static int parse_host(const char *text, size_t length, uint16_t port, union address *ret)
{
	bool bracketed = length >= 2 && text[0] == '[' && text[length - 1] == ']';
	char host[ADDRESS_TEXT_SIZE];

	if (length >= sizeof(host))
		return -EINVAL;
	snprintf(host, sizeof(host), "%.*s", (int)length - 2 * bracketed, text + bracketed);
	if (bracketed) {
		ret->v6 = (struct sockaddr_in6){ .sin6_family = AF_INET6, .sin6_port = htons(port) };
		return inet_pton(AF_INET6, host, &ret->v6.sin6_addr) == 1 ? 0 : -EINVAL;
	}
	ret->v4 = (struct sockaddr_in){ AF_INET, htons(port), { htonl(INADDR_LOOPBACK) } };
	return strcasecmp(host, "localhost") == 0 || inet_pton(AF_INET, host, &ret->v4.sin_addr) == 1 ? 0 : -EINVAL;
}

int address_parse(const char *text, union address *ret)
{
	const char *colon = strrchr(text, ':');

	if (!colon || !colon[1] || colon[1 + strspn(colon + 1, "0123456789")])
		return -EINVAL;

	unsigned long port = strtoul(colon + 1, NULL, 10);

	return port > UINT16_MAX ? -EINVAL : parse_host(text, (size_t)(colon - text), (uint16_t)port, ret);
}

void address_format(const union address *address, char text[ADDRESS_TEXT_SIZE])
{
	char host[INET6_ADDRSTRLEN];

	if (address->any.sa_family == AF_INET6)
		snprintf(text, ADDRESS_TEXT_SIZE, "[%s]:%u",
			 inet_ntop(AF_INET6, &address->v6.sin6_addr, host, sizeof(host)), ntohs(address->v6.sin6_port));
	else
		snprintf(text, ADDRESS_TEXT_SIZE, "%s:%u",
			 inet_ntop(AF_INET, &address->v4.sin_addr, host, sizeof(host)), ntohs(address->v4.sin_port));
}

bool address_is_loopback(const union address *address)
{
	const struct in6_addr *v6 = &address->v6.sin6_addr;
	const size_t mapped_v4_start = 12;

	if (address->any.sa_family == AF_INET)
		return ntohl(address->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
	return IN6_IS_ADDR_LOOPBACK(v6) || (IN6_IS_ADDR_V4MAPPED(v6) && v6->s6_addr[mapped_v4_start] == IN_LOOPBACKNET);
}

bool address_host_is_loopback(const char *host)
{
	union address address;

	return (address_parse(host, &address) == 0 || parse_host(host, strlen(host), 0, &address) == 0) &&
	       address_is_loopback(&address);
}

int address_listen(union address *address)
{
	socklen_t size = address->any.sa_family == AF_INET6 ? sizeof(address->v6) : sizeof(address->v4);
	int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

	if (fd < 0)
		return -errno;
	if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)) == 0 &&
	    bind(fd, &address->any, size) == 0 && listen(fd, BACKLOG) == 0 &&
	    getsockname(fd, &address->any, &size) == 0)
		return fd;

	int r = -errno;

	close(fd);
	return r;
}
