// SPDX-License-Identifier: LGPL-3.0-or-later
/**
 * @file copy_config_words.c
 * @brief Sizes and option names, as people write them
 */

#include "config.h"

#include <ctype.h>
#include <string.h>
#include <sys/param.h>

#include "config_text.h"

#define DIGITS "0123456789"
#define NAME_MAX_LENGTH 40

static bool is_binary_suffix(const char *rest)
{
	return rest[0] == '\0' || strcasecmp(rest, "i") == 0 ||
	       strcasecmp(rest, "iB") == 0;
}

/**
 * @brief Read the likes of 200M, 1.5 GiB and 64k, in powers of 1024
 *
 * MB is refused: to some it is a million bytes, and Mb is bits.
 */
bool copy_config_size(const char *word, uint64_t *size)
{
	static const char units[] = "KMGT";
	const char *point = word + strspn(word, DIGITS);
	const char *end = point, *rest, *unit;
	uint64_t scale, whole, part = 0;

	if (*point == '.')
		end += 1 + strspn(point + 1, DIGITS);
	rest = end + strspn(end, " \t");
	unit = strchr(units, toupper((unsigned char)*rest));
	if (point == word || *rest == '\0' || unit == NULL ||
	    !is_binary_suffix(rest + 1))
		return false;

	scale = UINT64_C(1) << (10 * (unit - units + 1));
	whole = strtoull(word, NULL, 10);
	while (--end > point)
		part = (part + (*end - '0') * scale) / 10;
	*size = whole * scale + part;

	/* Rounding down to 0 would lift a limit. */
	return whole < UINT64_MAX / scale &&
	       (*size != 0 || strpbrk(word, DIGITS + 1) == NULL);
}

/* In lower case, and without what parts the words */
static size_t letters_of(const char *name, char *letters)
{
	size_t count = 0;

	for (; *name != '\0' && count < NAME_MAX_LENGTH; name++)
		if (*name != '_' && *name != '-')
			letters[count++] = (char)tolower((unsigned char)*name);
	return count;
}

/* How many letters must be added, dropped, changed or swapped with the next */
static unsigned int slips_between(const char *one, const char *other)
{
	uint8_t cost[NAME_MAX_LENGTH + 1][NAME_MAX_LENGTH + 1];
	char a[NAME_MAX_LENGTH], b[NAME_MAX_LENGTH];
	size_t rows = letters_of(one, a), columns = letters_of(other, b);
	size_t i, j;

	for (i = 0; i <= rows; i++) {
		for (j = 0; j <= columns; j++) {
			int best;

			if (i == 0 || j == 0) {
				cost[i][j] = i + j;
				continue;
			}
			best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;
			best = MIN(best,
				   cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]));
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] &&
			    a[i - 2] == b[j - 1])
				best = MIN(best, cost[i - 2][j - 2] + 1);
			cost[i][j] = best;
		}
	}
	return cost[rows][columns];
}

static bool resembles(const char *word, const char *name)
{
	size_t typed = strlen(word), length = strlen(name);
	/* Tight enough that none of Ganesha's own options is taken for ours */
	size_t slips = MIN(length / 5, 3);

	return typed <= length + slips + 2 && length <= typed + slips + 3 &&
	       slips_between(word, name) <= slips;
}

/** @param near  Take the closest name, if @a word could be a slip for it */
const struct config_item *copy_config_find(const struct config_item *options,
					   const char *word, bool near)
{
	const struct config_item *best = NULL;

	for (; options->name != NULL; options++) {
		if (options->type == CONFIG_BLOCK)
			continue;
		if (strcasecmp(word, options->name) == 0)
			return options;
		if (near && resembles(word, options->name) &&
		    (best == NULL || slips_between(word, options->name) <
					     slips_between(word, best->name)))
			best = options;
	}
	return best;
}
