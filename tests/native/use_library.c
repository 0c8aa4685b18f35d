/* Uses every function in merlin.h, as a C program would. */
#include <merlin.h>
#include <stdio.h>
#include <string.h>

#define CHECK(condition) \
    if (!(condition)) return printf("line %d: %s\n", __LINE__, #condition), 1

int main(void) {
    char changing[] = "a\0b";
    merlin_record records[] = {{changing, 3}, {"a\0c", 3}, {"a\0b", 3}, {NULL, 0}, {"", 0}};
    size_t firsts[5];
    CHECK(merlin_representatives(records, 5, firsts) == MERLIN_OK);
    CHECK(firsts[0] == 0 && firsts[1] == 1 && firsts[2] == 0 && firsts[3] == 3 && firsts[4] == 3);
    CHECK(merlin_representatives(NULL, 0, NULL) == MERLIN_OK);
    CHECK(merlin_representatives(NULL, 1, firsts) == MERLIN_INVALID_ARGUMENT);

    merlin_deduper *deduper;
    bool is_new[5];
    CHECK(merlin_deduper_new(&deduper) == MERLIN_OK);
    CHECK(merlin_deduper_add(deduper, records, 1, is_new) == MERLIN_OK && is_new[0]);
    changing[0] = 'z';
    merlin_record broken[] = {{"a\0c", 3}, {NULL, 1}};
    CHECK(merlin_deduper_add(deduper, broken, 2, is_new) == MERLIN_INVALID_ARGUMENT);
    CHECK(merlin_deduper_add(deduper, records, 5, is_new) == MERLIN_OK);
    CHECK(is_new[0] && is_new[1] && !is_new[2] && is_new[3] && !is_new[4]);
    merlin_deduper_free(deduper);
    merlin_deduper_free(NULL);

    CHECK(strcmp(merlin_result_message(MERLIN_OUT_OF_MEMORY), "out of memory") == 0);
    puts(merlin_version());
    return 0;
}
