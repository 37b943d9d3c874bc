/* SPDX-License-Identifier: LGPL-3.0-or-later */
/* What a fuzz target provides, and what it may use */

#ifndef FUZZ_H
#define FUZZ_H

#include "config.h"

#include "nfs4.h"

#define SEED_MAX 32768

#define require(condition) \
	((condition) ? (void)0 : fuzz_fail(#condition, __FILE__, __LINE__))

/**
 * The first word of an input chooses what to parse the rest as. The record is
 * an allocation of its own, so that ASan sees a read past either end.
 *
 * @return Whether the parser accepted it
 */
bool fuzz_parse(uint32_t choice, char *record, size_t size);

/** Makes well-formed inputs, each with seed_begin() and seed_end(). */
void fuzz_seeds(void);

void seed_begin(uint32_t choice);
void seed_words(const uint32_t *words, size_t count);
void seed_text(const char *text);
void seed_filler(uint32_t length);
/** The words between these two become counted bytes. */
size_t seed_open_counted(void);
void seed_close_counted(size_t opened);
void seed_end(void);

#define SEED(...)                                     \
	seed_words((const uint32_t[]){ __VA_ARGS__ }, \
		   sizeof((uint32_t[]){ __VA_ARGS__ }) / sizeof(uint32_t))

_Noreturn void fuzz_fail(const char *condition, const char *file, int line);

#endif /* FUZZ_H */
