// SPDX-License-Identifier: LGPL-3.0-or-later
/* Finding a file's holes, when it keeps still and when it does not */

#include "copy_range.h"
#include "unit.h"

/* A file as text: each character is a byte, 'x' for data and '.' for a hole */
struct file {
	const char *layout;
	uint64_t change;
	int calls;
	int failing_call; /**< Counted from 1 */
	bool unsupported;
	/** If set, the layout that each call sees, the last from then on */
	const char *const *script;
};

static bool begin_call(struct file *file)
{
	if (file->script != NULL && *file->script != NULL) {
		file->change += strcmp(file->layout, *file->script) != 0;
		file->layout = *file->script++;
	}
	return ++file->calls != file->failing_call;
}

static enum copy_seek seek(void *arg, bool hole, uint64_t offset,
			   uint64_t *found)
{
	struct file *file = arg;

	if (!begin_call(file))
		return COPY_SEEK_FAILED;
	if (file->unsupported)
		return COPY_SEEK_UNSUPPORTED;
	if (offset >= strlen(file->layout))
		return COPY_SEEK_NONE;

	offset += strspn(file->layout + offset, hole ? "x" : ".");
	if (!hole && file->layout[offset] == '\0')
		return COPY_SEEK_NONE;
	*found = offset;
	return COPY_SEEK_FOUND;
}

static bool stamp(void *arg, struct copy_stamp *out)
{
	struct file *file = arg;
	bool ok = begin_call(file);

	*out = (struct copy_stamp){ strlen(file->layout), file->change };
	return ok;
}

static uint64_t next(struct file *file, uint64_t offset, uint64_t length,
		     struct copy_extent *extent)
{
	struct copy_probe probe = { seek, stamp, file };

	return copy_next_extent(&probe, offset, length, extent);
}

static void assert_in_doubt(struct file *file, uint64_t offset)
{
	struct copy_extent extent = { 0 };

	assert_int_equal(next(file, offset, GIB, &extent), MIB);
	assert_false(extent.hole);
}

static void check_layout(const char *layout, uint64_t start, uint64_t most)
{
	struct file file = { .layout = layout };
	struct copy_extent extent = { 0 };

	for (uint64_t at = start, n; layout[at] != '\0'; at += n) {
		bool hole = layout[at] == '.';

		n = next(&file, at, most, &extent);
		assert_int_equal(extent.hole, hole);
		assert_int_equal(n, MIN(most,
					strspn(layout + at, hole ? "." : "x")));
	}
}

static void every_small_layout_is_found_exactly(void **state)
{
	char layout[9] = "";

	for (int bits = 0; bits < 256; bits++) {
		for (int i = 0; i < 8; i++)
			layout[i] = bits >> i & 1 ? 'x' : '.';
		for (uint64_t start = 0; start < 8; start++)
			for (uint64_t most = 1; most <= 9; most++)
				check_layout(layout, start, most);
	}
}

static void known_data_is_not_asked_about_again(void **state)
{
	struct file file = { .layout = "xxxx.." };
	struct copy_extent extent = { 0 };

	for (uint64_t at = 0; at < 4; at++)
		assert_int_equal(next(&file, at, 1, &extent), 1);
	assert_int_equal(file.calls, 1);
}

static void a_hole_is_asked_about_each_time(void **state)
{
	struct file file = { .layout = "....x" };
	struct copy_extent extent = { 0 };

	assert_int_equal(next(&file, 0, 2, &extent), 2);
	assert_true(extent.hole);
	file.layout = "..xxx";
	assert_int_equal(next(&file, 2, 2, &extent), 2);
	assert_false(extent.hole);
}

static void a_file_that_cannot_seek_is_all_data(void **state)
{
	struct file file = { .layout = "....", .unsupported = true };
	struct copy_extent extent = { 0 };

	assert_int_equal(next(&file, 0, GIB, &extent), GIB);
	assert_int_equal(next(&file, GIB, GIB, &extent), GIB);
	assert_false(extent.hole);
	assert_int_equal(file.calls, 1);
}

static void any_failure_means_reading(void **state)
{
	for (int call = 1; call <= 5; call++) {
		struct file file = { .layout = "x...", .failing_call = call };

		assert_in_doubt(&file, 1);
		assert_int_equal(file.calls, call);
	}
}

static void past_the_end_is_no_hole(void **state)
{
	struct file file = { .layout = "x..." };

	assert_in_doubt(&file, 4);
	assert_in_doubt(&file, 100);
}

static void a_file_that_changes_meanwhile_is_read(void **state)
{
	static const char *const scripts[][6] = {
		/* Written between the first two seeks */
		{ "x...", "xxxx" },
		/* Cut short */
		{ "x...", "x" },
		{ "x...", "x...", "x...", "x...", "x." },
		/* Cut for one seek or for both, then written to the old size */
		{ "x...", "x", "xxxx" },
		{ "x...", "x", "xxxx", "x", "xxxx" },
	};

	for (size_t i = 0; i < LENGTH(scripts); i++) {
		struct file file = { .layout = "x...", .script = scripts[i] };

		assert_in_doubt(&file, 1);
	}
}

static enum copy_seek seek_backwards(void *file, bool hole, uint64_t offset,
				     uint64_t *found)
{
	*found = hole == *(bool *)file ? offset - 1 : offset;
	return COPY_SEEK_FOUND;
}

static void a_seek_that_goes_backwards_is_not_believed(void **state)
{
	for (int i = 0; i < 2; i++) {
		bool for_hole = i;
		struct copy_probe probe = { seek_backwards, NULL, &for_hole };
		struct copy_extent extent = { 0 };

		assert_int_equal(copy_next_extent(&probe, 9, GIB, &extent),
				 MIB);
		assert_false(extent.hole);
	}
}

static void assert_span(struct file *file, struct copy_layout *layout,
			uint64_t offset, uint64_t length,
			enum copy_content content)
{
	struct copy_probe probe = { seek, stamp, file };
	enum copy_content found;

	assert_int_equal(copy_next_span(&probe, offset, GIB, layout, &found),
			 length);
	assert_int_equal(found, content);
}

static void a_doubted_hole_is_read(void **state)
{
	struct file file = { .layout = "xx...x" };
	struct copy_layout layout = { .doubt_holes = true };

	assert_span(&file, &layout, 0, 2, COPY_DATA);
	assert_span(&file, &layout, 2, 3, COPY_MIXED);
	assert_span(&file, &layout, 5, 1, COPY_DATA);
}

static void extents_below_the_grain_are_read_over(void **state)
{
	struct file file = { .layout = "xxx...x.x" };
	struct copy_layout layout = { .grain = 3 };

	assert_span(&file, &layout, 0, 3, COPY_DATA);
	assert_span(&file, &layout, 3, 3, COPY_HOLE);
	assert_span(&file, &layout, 6, MIB - 6, COPY_MIXED);
	file.calls = 0;
	assert_span(&file, &layout, 7, MIB - 7, COPY_MIXED);
	assert_int_equal(file.calls, 0);
}

static void far_from_the_end_only_data_is_sought(void **state)
{
	struct file file = { .layout = "..xx" };
	struct copy_layout layout = { .far_end = true };

	assert_true(copy_end_is_far(0, MIB, GIB));
	assert_false(copy_end_is_far(GIB - 2 * MIB, MIB, GIB));
	assert_false(copy_end_is_far(0, GIB / 2, GIB));
	assert_false(copy_end_is_far(GIB, GIB, MIB));

	assert_span(&file, &layout, 0, 2, COPY_HOLE);
	assert_span(&file, &layout, 2, MIB - 2, COPY_MIXED);
	assert_int_equal(file.calls, 2);
	assert_span(&file, &layout, MIB, MIB, COPY_MIXED);
	assert_span(&file, &layout, 2 * MIB, 2 * MIB, COPY_MIXED);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_small_layout_is_found_exactly),
		cmocka_unit_test(known_data_is_not_asked_about_again),
		cmocka_unit_test(a_hole_is_asked_about_each_time),
		cmocka_unit_test(a_file_that_cannot_seek_is_all_data),
		cmocka_unit_test(any_failure_means_reading),
		cmocka_unit_test(past_the_end_is_no_hole),
		cmocka_unit_test(a_file_that_changes_meanwhile_is_read),
		cmocka_unit_test(a_seek_that_goes_backwards_is_not_believed),
		cmocka_unit_test(a_doubted_hole_is_read),
		cmocka_unit_test(extents_below_the_grain_are_read_over),
		cmocka_unit_test(far_from_the_end_only_data_is_sought),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
