// SPDX-License-Identifier: LGPL-3.0-or-later
/*
 * Forward connections to a loopback port with a longer round trip, and print
 * the port to connect to. Requests bear the whole delay, which a client cannot
 * tell from half each way; so replies are spliced, and cost next to nothing.
 */

#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */

#include <fcntl.h>
#include <signal.h>

#include "net.h"

/* Written to a pipe, which is the queue, in one atomic piece */
struct packet {
	double due;
	ssize_t size;
	char data[1008];
};

struct link {
	int client, server;
	int queue[2];
};

static double delay;

static void make_pipe(int ends[2])
{
	must(pipe(ends), "pipe");
	must(fcntl(ends[1], F_SETPIPE_SZ, (int)MIB), "F_SETPIPE_SZ");
}

static void *take_requests(void *opaque)
{
	struct link *link = opaque;
	struct packet packet = { 0 };

	do {
		packet.size =
			read(link->client, packet.data, sizeof(packet.data));
		packet.due = now() + delay;
		must(write(link->queue[1], &packet, sizeof(packet)), "queue");
	} while (packet.size > 0);
	return NULL;
}

static void *give_requests(void *opaque)
{
	struct link *link = opaque;
	struct packet packet;

	while (read(link->queue[0], &packet, sizeof(packet)) > 0 &&
	       packet.size > 0) {
		double wait = packet.due - now();

		if (wait > 0)
			usleep(wait * 1e6);
		if (write(link->server, packet.data, packet.size) < 0)
			shutdown(link->client, SHUT_RDWR);
	}
	shutdown(link->server, SHUT_RDWR);
	return NULL;
}

static void pass_replies(const struct link *link, const int ends[2])
{
	ssize_t held, sent;

	while ((held = splice(link->server, NULL, ends[1], NULL, MIB, 0)) > 0) {
		for (; held > 0; held -= sent) {
			sent = splice(ends[0], NULL, link->client, NULL, held,
				      0);
			if (sent <= 0)
				return;
		}
	}
}

/* In a process of its own, which ends with the connection */
static void serve(int client, size_t port)
{
	struct link link = { no_delay(client), connect_to(port), { 0 } };
	pthread_t taker, giver;
	int ends[2];

	make_pipe(link.queue);
	make_pipe(ends);
	if (pthread_create(&taker, NULL, take_requests, &link) != 0 ||
	    pthread_create(&giver, NULL, give_requests, &link) != 0)
		errx(1, "no thread");
	pass_replies(&link, ends);
	_exit(0);
}

int main(int argc, char **argv)
{
	struct sockaddr_in address = loopback(0);
	socklen_t size = sizeof(address);
	int fd = must(socket(AF_INET, SOCK_STREAM, 0), "socket");
	size_t port;

	if (argc != 3)
		errx(2, "usage: delay_proxy PORT MILLISECONDS");
	port = number(argv[1]);
	delay = number(argv[2]) / 1e3;
	signal(SIGPIPE, SIG_IGN);
	signal(SIGCHLD, SIG_IGN);

	must(bind(fd, (struct sockaddr *)&address, size), "bind");
	must(listen(fd, SOMAXCONN), "listen");
	must(getsockname(fd, (struct sockaddr *)&address, &size), "address");
	printf("%u\n", ntohs(address.sin_port));
	fflush(stdout);

	for (;;) {
		int client = must(accept(fd, NULL, NULL), "accept");

		if (must(fork(), "fork") == 0) {
			close(fd);
			serve(client, port);
		}
		close(client);
	}
}
