/* SPDX-License-Identifier: LGPL-3.0-or-later */
/* cmocka, and what every unit test uses */

#ifndef UNIT_H
#define UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include <cmocka.h>

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

#define LENGTH(array) (sizeof(array) / sizeof(*(array)))

/** The next number below @a bound of a repeatable series */
static inline uint32_t draw(unsigned int *seed, uint32_t bound)
{
	return (uint32_t)rand_r(seed) % bound;
}

#endif /* UNIT_H */
