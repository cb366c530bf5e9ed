/* What the test frontends share. They take a device and then options, as NAME=VALUE. */
#pragma once
#define _GNU_SOURCE

#include <dirent.h>
#include <sane/sane.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static const char *subject = "";

#define REQUIRE(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition, ""))
#define EXPECT(wanted, call)                                          \
    ({                                                                \
        SANE_Status got_ = (call);                                    \
        if (got_ != SANE_STATUS_##wanted)                             \
            fail(__FILE__, __LINE__, #call, sane_strstatus(got_));    \
    })

static inline _Noreturn void fail(const char *file, int line, const char *text, const char *got)
{
    fprintf(stderr, "%s:%d: FAILED %s: %s %s\n", file, line, subject, text, got);
    _exit(1);
}

static inline double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static inline int entries_in(const char *path)
{
    DIR *directory = opendir(path);
    int count = 0;
    REQUIRE(directory);
    for (struct dirent *entry; (entry = readdir(directory));)
        count += entry->d_name[0] != '.';
    closedir(directory);
    return count;
}

/* The kernel lists a thread for a moment after it has been joined. */
static inline bool threads_fall_to(int count)
{
    for (int tries = 0; tries < 1000 && entries_in("/proc/self/task") > count; tries++)
        usleep(1000);
    return entries_in("/proc/self/task") <= count;
}

/* 0 if there is none. */
static inline int find_option(SANE_Handle handle, const char *name, size_t length)
{
    const SANE_Option_Descriptor *option;
    for (int index = 1; (option = sane_get_option_descriptor(handle, index)); index++)
        if (option->name && strlen(option->name) == length && !strncmp(option->name, name, length))
            return index;
    return 0;
}

/* Options that the device lacks are skipped. */
static inline void set_options(SANE_Handle handle, char **settings)
{
    for (; *settings; settings++) {
        char *text = strchr(*settings, '=') + 1;
        int index = find_option(handle, *settings, text - 1 - *settings);
        if (!index)
            continue;
        SANE_Value_Type type = sane_get_option_descriptor(handle, index)->type;
        SANE_Word word = type == SANE_TYPE_FIXED ? SANE_FIX(atof(text)) : atoi(text);
        void *value = type == SANE_TYPE_STRING ? (void *)text : &word;
        EXPECT(GOOD, sane_control_option(handle, index, SANE_ACTION_SET_VALUE, value, NULL));
    }
}

static inline SANE_Handle open_with(const char *device, char **settings)
{
    SANE_Handle handle;
    EXPECT(GOOD, sane_open(device, &handle));
    set_options(handle, settings);
    return handle;
}

typedef struct {
    size_t size;
    uint64_t hash;
} Digest;

static inline void add(Digest *digest, const SANE_Byte *data, int length)
{
    for (int i = 0; i < length; i++)
        digest->hash = (digest->hash ^ data[i]) * 1099511628211u + 1;
    digest->size += length;
}

static inline bool same(Digest first, Digest second)
{
    return first.size && first.size == second.size && first.hash == second.hash;
}

/* Returns the status that ended the page. */
static inline SANE_Status read_rest(SANE_Handle handle, Digest *digest)
{
    SANE_Byte data[8188];
    SANE_Status status;
    SANE_Int length;
    while ((status = sane_read(handle, data, sizeof data, &length)) == SANE_STATUS_GOOD)
        add(digest, data, length);
    REQUIRE(length == 0);
    return status;
}

static inline Digest scan(SANE_Handle handle)
{
    Digest digest = {0};
    EXPECT(GOOD, sane_start(handle));
    EXPECT(EOF, read_rest(handle, &digest));
    sane_cancel(handle);
    return digest;
}
