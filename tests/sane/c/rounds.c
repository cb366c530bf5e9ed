/* Rounds of init, list, open, scan and exit, each on a new thread. Usage: COUNT DEVICE OPTIONS
 * Prints by how many bytes the memory in use grew, after the first fifth of them. */
#include "frontend.h"

#include <malloc.h>
#include <pthread.h>

static char **device_and_settings;
static Digest expected;

static void *one_round(void *exits)
{
    const SANE_Device **devices;
    EXPECT(GOOD, sane_init(NULL, NULL));
    EXPECT(GOOD, sane_get_devices(&devices, SANE_FALSE));
    SANE_Handle handle = open_with(device_and_settings[0], device_and_settings + 1);
    Digest digest = scan(handle);
    expected = expected.size ? expected : digest;
    REQUIRE(same(digest, expected));
    sane_close(handle);
    if (exits)
        sane_exit();
    return NULL;
}

/* malloc's count is exact, but misses Python's arenas and the stacks of threads. */
static long bytes_in_use(void)
{
    long pages;
    FILE *file = fopen("/proc/self/statm", "r");
    REQUIRE(file && fscanf(file, "%ld", &pages) == 1);
    fclose(file);
    struct mallinfo2 heap = mallinfo2();
    return pages * sysconf(_SC_PAGESIZE) - heap.fordblks;
}

int main(int count, char **arguments)
{
    REQUIRE(count > 2);
    device_and_settings = arguments + 2;
    mallopt(M_ARENA_MAX, 1);
    int rounds = atoi(arguments[1]), descriptors = entries_in("/proc/self/fd");
    long early = 0;
    for (int round = 0; round < rounds; round++) {
        pthread_t thread;
        bool exits_there = round % 2; /* simple-scan exits on its main thread */
        REQUIRE(!pthread_create(&thread, NULL, one_round, exits_there ? &thread : NULL));
        pthread_join(thread, NULL);
        if (!exits_there)
            sane_exit();
        REQUIRE(threads_fall_to(1));
        REQUIRE(entries_in("/proc/self/fd") == descriptors);
        if (round == rounds / 5)
            early = bytes_in_use();
    }
    printf("%ld\n", bytes_in_use() - early);
}
