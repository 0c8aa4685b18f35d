/* Byte-exact, order-keeping deduplication. Link with -lmerlin.
 *
 * Two records are equal when their bytes are equal, and the first one survives.
 * Any thread may call any function, but one deduper serves one thread at a time.
 */
#ifndef MERLIN_H
#define MERLIN_H

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Later releases may add values: treat any but MERLIN_OK as a failure. */
typedef enum {
    MERLIN_OK = 0,
    MERLIN_INVALID_ARGUMENT = 1,
    MERLIN_OUT_OF_MEMORY = 2,
    MERLIN_TOO_MANY_RECORDS = 3
} merlin_result;

/* Any bytes, NULs included. `data` may be NULL when `size` is 0. */
typedef struct {
    const void *data;
    size_t size;
} merlin_record;

typedef struct merlin_deduper merlin_deduper;

/* Both return static strings. */
const char *merlin_version(void);
const char *merlin_result_message(merlin_result result);

/* Sets firsts[i] to the position of the first record equal to records[i].
 * Record i survives when firsts[i] == i. */
merlin_result merlin_representatives(const merlin_record *records, size_t count, size_t *firsts);

/* A deduper remembers records from call to call, in copies of its own. */
merlin_result merlin_deduper_new(merlin_deduper **deduper);

/* Sets is_new[i] when no earlier record, of this call or another, equals records[i].
 * A call that fails remembers none of its records. */
merlin_result merlin_deduper_add(merlin_deduper *deduper, const merlin_record *records, size_t count,
                                 bool *is_new);

/* Accepts NULL. */
void merlin_deduper_free(merlin_deduper *deduper);

#ifdef __cplusplus
}
#endif

#endif
