/* Prints the MB/s of sane_read in saned's calls of 8188 bytes, once the scan lies ready.
 * Usage: read_rate DEVICE SECONDS [OPTION INTEGER]... */
#include <sane/sane.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void require(SANE_Status status)
{
    if (status != SANE_STATUS_GOOD) {
        fprintf(stderr, "read_rate: %s\n", sane_strstatus(status));
        exit(1);
    }
}

static void set(SANE_Handle handle, const char *name, SANE_Word value)
{
    const SANE_Option_Descriptor *option;
    for (int index = 1; (option = sane_get_option_descriptor(handle, index)); index++) {
        if (strcmp(option->name, name) == 0) {
            value = option->type == SANE_TYPE_FIXED ? SANE_FIX(value) : value;
            require(sane_control_option(handle, index, SANE_ACTION_SET_VALUE, &value, NULL));
            return;
        }
    }
    require(SANE_STATUS_INVAL);
}

int main(int count, char **words)
{
    SANE_Handle handle;
    SANE_Byte data[8188];
    SANE_Int length;
    SANE_Status status;
    double bytes = 0;
    require(sane_init(NULL, NULL));
    require(sane_open(words[1], &handle));
    for (int index = 3; index + 1 < count; index += 2)
        set(handle, words[index], atoi(words[index + 1]));
    require(sane_start(handle));
    sleep(atoi(words[2]));
    double start = now();
    while ((status = sane_read(handle, data, sizeof data, &length)) == SANE_STATUS_GOOD)
        bytes += length;
    printf("%f\n", bytes / 1e6 / (now() - start));
    sane_exit();
    return status != SANE_STATUS_EOF;
}
