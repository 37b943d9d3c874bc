// SPDX-License-Identifier: LGPL-3.0-or-later
/* The part of peer_gss.c that reading a reply needs */

#include "fuzz.h"

#include "fake_gss.h"
#include "peer_gss.h"

int fake_gss_proofs;

/* Reads the last byte too, as the library would, for ASan to check. */
static uint32_t first_word(struct peer_bytes bytes)
{
	uint32_t word = 0;

	if (bytes.length != 0)
		(void)*(volatile char *)&bytes.at[bytes.length - 1];
	if (bytes.length >= sizeof(word))
		memcpy(&word, bytes.at, sizeof(word));
	return ntohl(word);
}

static bool proves(bool good)
{
	fake_gss_proofs += good;
	return good;
}

bool peer_gss_finish(struct peer_gss *gss, struct peer_bytes token,
		     uint32_t *seconds)
{
	*seconds = 1;
	return proves(first_word(token) == FAKE_TOKEN);
}

bool peer_gss_verify(struct peer_gss *gss, struct peer_bytes message,
		     struct peer_bytes signature)
{
	return proves(first_word(signature) ==
		      FAKE_SIGNATURE(first_word(message)));
}

bool peer_gss_unwrap(struct peer_gss *gss, struct peer_bytes *bytes)
{
	size_t header = first_word(*bytes) >> 24;

	if (!proves(header != 0 && header <= bytes->length))
		return false;

	bytes->at += header;
	bytes->length -= header;
	return true;
}
