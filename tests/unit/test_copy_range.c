// SPDX-License-Identifier: LGPL-3.0-or-later
/* Range arithmetic, and runs of zeros in a buffer */

#include "copy_range.h"
#include "unit.h"

#define BLOCK (4 * KIB)

/* The models add in 128 bits, where nothing wraps. */
typedef unsigned __int128 wide;

static const uint64_t edges[] = {
	0,
	1,
	2,
	4095,
	4096,
	4097,
	4 * GIB,
	INT64_MAX - 1,
	INT64_MAX,
	UINT64_C(1) << 63,
	UINT64_MAX - 1,
	UINT64_MAX,
};

static void for_all_edges(void (*check)(uint64_t, uint64_t, uint64_t))
{
	for (size_t a = 0; a < LENGTH(edges); a++)
		for (size_t b = 0; b < LENGTH(edges); b++)
			for (size_t c = 0; c < LENGTH(edges); c++)
				check(edges[a], edges[b], edges[c]);
}

static void check_resolve(uint64_t offset, uint64_t count, uint64_t size)
{
	bool within = (wide)offset + count <= size;
	uint64_t length = 77;

	assert_int_equal(copy_range_resolve(offset, count, size, &length),
			 within);
	if (within && count == 0)
		assert_int_equal(offset + length, size);
	else if (within)
		assert_int_equal(length, count);
}

static void a_source_range_lies_within_the_file(void **state)
{
	for_all_edges(check_resolve);
}

static void check_fits(uint64_t offset, uint64_t length, uint64_t most)
{
	wide end = (wide)offset + length;

	assert_int_equal(copy_range_fits(offset, length, most),
			 end <= most && end <= INT64_MAX);
}

static void a_destination_range_ends_by_the_largest_offset(void **state)
{
	for_all_edges(check_fits);
}

static void check_overlap(uint64_t a, uint64_t b, uint64_t length)
{
	assert_int_equal(copy_ranges_overlap(a, b, length),
			 a < (wide)b + length && b < (wide)a + length);
}

static void ranges_overlap_if_they_share_a_byte(void **state)
{
	for_all_edges(check_overlap);
}

static char buffer[64 * BLOCK];

#define assert_run(from, length, offset, wanted, wanted_zeros)          \
	do {                                                            \
		bool zeros = !(wanted_zeros);                           \
                                                                        \
		assert_int_equal(copy_next_run(buffer + (from), length, \
					       offset, &zeros),         \
				 wanted);                               \
		assert_int_equal(zeros, wanted_zeros);                  \
	} while (0)

static void data_with_gap(size_t at, size_t length)
{
	memset(buffer, 'x', sizeof(buffer));
	memset(buffer + at, 0, length);
}

static void only_a_long_gap_splits_data(void **state)
{
	data_with_gap(BLOCK, 8 * BLOCK - 1);
	assert_run(0, sizeof(buffer), 0, sizeof(buffer), false);
	data_with_gap(BLOCK, 8 * BLOCK);
	assert_run(0, sizeof(buffer), 0, BLOCK, false);
	assert_run(BLOCK, 63 * BLOCK, BLOCK, 8 * BLOCK, true);
}

static void a_short_gap_counts_at_either_end(void **state)
{
	data_with_gap(0, BLOCK + 100);
	assert_run(0, sizeof(buffer), 0, BLOCK, true);
	assert_run(0, 1, 0, 1, true);
	data_with_gap(2 * BLOCK, 10);
	assert_run(0, 2 * BLOCK + 10, 0, 2 * BLOCK, false);
}

static void gaps_are_aligned_to_the_destination(void **state)
{
	data_with_gap(BLOCK, 8 * BLOCK);
	assert_run(0, sizeof(buffer), 1, sizeof(buffer), false);
	data_with_gap(BLOCK - 1, 8 * BLOCK);
	assert_run(0, sizeof(buffer), 1, BLOCK - 1, false);
}

static void one_byte_anywhere_makes_a_block_data(void **state)
{
	for (size_t at = 0; at < BLOCK; at++) {
		memset(buffer, 0, BLOCK);
		buffer[at] = (char)0x80;
		assert_run(0, BLOCK, 0, BLOCK, false);
	}
}

static void check_runs(const char *bytes, size_t length, uint64_t offset)
{
	static const char nothing[sizeof(buffer)];
	bool zeros, previous = false;

	for (size_t at = 0, run; at < length; at += run, previous = zeros) {
		run = copy_next_run(bytes + at, length - at, offset + at,
				    &zeros);
		assert_in_range(run, 1, length - at);
		assert_int_equal(zeros, memcmp(bytes + at, nothing, run) == 0);
		assert_true(at == 0 || zeros != previous);
		assert_true(at == 0 || (offset + at) % BLOCK == 0);
		if (zeros && at != 0 && at + run != length)
			assert_true(run >= 8 * BLOCK);
	}
}

static void random_buffers_split_into_true_runs(void **state)
{
	unsigned int seed = 1;

	for (int round = 0; round < 2000; round++) {
		size_t length = 1 + draw(&seed, sizeof(buffer));
		char *bytes = calloc(1, length);

		assert_non_null(bytes);
		for (uint32_t spots = draw(&seed, 12); spots != 0; spots--)
			bytes[draw(&seed, length)] = 1;
		check_runs(bytes, length, draw(&seed, 3 * BLOCK));
		free(bytes);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_source_range_lies_within_the_file),
		cmocka_unit_test(
			a_destination_range_ends_by_the_largest_offset),
		cmocka_unit_test(ranges_overlap_if_they_share_a_byte),
		cmocka_unit_test(only_a_long_gap_splits_data),
		cmocka_unit_test(a_short_gap_counts_at_either_end),
		cmocka_unit_test(gaps_are_aligned_to_the_destination),
		cmocka_unit_test(one_byte_anywhere_makes_a_block_data),
		cmocka_unit_test(random_buffers_split_into_true_runs),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
