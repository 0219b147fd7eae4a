/* Where the server listens, and which names lead there. No name is ever looked up. */
#pragma once

#include <netinet/in.h>

#include "bmsd/base.h"

#define ADDRESS_TEXT_SIZE (INET6_ADDRSTRLEN + sizeof("[]:65535"))

union address {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

/* "192.0.2.1:80", "[::1]:80" or "localhost:80". Or -EINVAL. */
int address_parse(const char *text, union address *ret);
void address_format(const union address *address, char text[ADDRESS_TEXT_SIZE]);
bool address_is_loopback(const union address *address);
/* Whether a Host header names this machine in a way that no DNS server has a say in. Any port will do, for tunnels. */
bool address_host_is_loopback(const char *host);
/* Returns a listening socket. Port 0 is replaced by the one that the kernel chose. */
int address_listen(union address *address);
