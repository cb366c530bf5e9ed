/* The 13 SANE entry points. They forward to Python, except what a signal handler may call.
 *
 * Frontends call sane_cancel, sane_close and sane_exit from signal handlers, mostly on top of
 * sane_start or sane_read. So those two enter Python only briefly, with signals blocked, and do
 * their waiting here. On top of any other call, close and exit only cancel.
 */
#define _GNU_SOURCE

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "embedded.h"

#define EXPORT __attribute__((visibility("default")))
#define MAX_HANDLES 64
#define VERSION_CODE (1 << 24)

enum { GOOD = 0, CANCELLED = 2, INVAL = 4, IO_ERROR = 9, NO_MEM = 10 };

/* Never freed, so that a late cancel is harmless. */
static pyscan_handle handles[MAX_HANDLES];
static bool slot_taken[MAX_HANDLES];
static const struct pyscan_embedded *python;
static _Thread_local volatile sig_atomic_t inside_python;

#define IN_PYTHON(call) \
    ({ inside_python++; __typeof__(call) answer_ = (call); inside_python--; answer_; })

#define WITHOUT_SIGNALS(call)                                    \
    ({                                                           \
        sigset_t all_, before_;                                  \
        sigfillset(&all_);                                       \
        pthread_sigmask(SIG_BLOCK, &all_, &before_);             \
        __typeof__(call) result_ = (call);                       \
        pthread_sigmask(SIG_SETMASK, &before_, NULL);            \
        result_;                                                 \
    })

static int status_of(int answer)
{
    if (answer >= PYSCAN_STATUS)
        return answer - PYSCAN_STATUS;
    pyscan_report("the call into Python failed");
    return IO_ERROR;
}

static bool python_is_usable(void)
{
    return python && !inside_python && python->is_alive();
}

static bool is_open(const pyscan_handle *handle)
{
    uintptr_t offset = (uintptr_t)handle - (uintptr_t)handles;
    return offset < sizeof handles && offset % sizeof *handles == 0 &&
           __atomic_load_n(&handle->open, __ATOMIC_SEQ_CST);
}

static bool is_usable(const pyscan_handle *handle)
{
    return is_open(handle) && python_is_usable();
}

static void cancel(pyscan_handle *handle)
{
    if (!is_open(handle))
        return;
    int frontends_errno = errno;
    __atomic_add_fetch(&handle->cancels, 1, __ATOMIC_SEQ_CST);
    eventfd_write(handle->wake_fd, 1);
    errno = frontends_errno;
}

static void free_slot(pyscan_handle *handle)
{
    close(handle->wake_fd);
    __atomic_clear(&slot_taken[handle->slot], __ATOMIC_SEQ_CST);
}

static void close_handle(pyscan_handle *handle)
{
    cancel(handle);
    if (!is_usable(handle) || !__atomic_exchange_n(&handle->open, 0, __ATOMIC_SEQ_CST))
        return;
    IN_PYTHON(python->close(handle->slot));
    free_slot(handle);
}

EXPORT int sane_pyscan_init(int *version_code, void *authorize)
{
    (void)authorize;
    if (version_code)
        *version_code = VERSION_CODE;
    if (!python)
        python = WITHOUT_SIGNALS(pyscan_load());
    return python_is_usable() ? status_of(IN_PYTHON(python->init())) : IO_ERROR;
}

EXPORT void sane_pyscan_exit(void)
{
    for (int slot = 0; slot < MAX_HANDLES; slot++)
        close_handle(&handles[slot]);
    if (python_is_usable())
        IN_PYTHON(python->exit());
}

EXPORT int sane_pyscan_get_devices(const SANE_Device ***list, int local_only)
{
    (void)local_only;
    return list && python_is_usable() ? status_of(IN_PYTHON(python->get_devices(list))) : INVAL;
}

EXPORT int sane_pyscan_open(const char *name, void **opened)
{
    if (!opened || !python_is_usable())
        return INVAL;
    int slot = 0;
    while (slot < MAX_HANDLES && __atomic_test_and_set(&slot_taken[slot], __ATOMIC_SEQ_CST))
        slot++;
    if (slot == MAX_HANDLES) {
        pyscan_report("too many devices are open");
        return NO_MEM;
    }
    pyscan_handle *handle = &handles[slot];
    handle->slot = slot;
    handle->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int status = NO_MEM;
    if (handle->wake_fd < 0)
        pyscan_report("out of file descriptors");
    else
        status = status_of(IN_PYTHON(python->open(handle, name ? name : "")));
    if (status != GOOD) {
        free_slot(handle);
        return status;
    }
    __atomic_store_n(&handle->open, 1, __ATOMIC_SEQ_CST);
    *opened = handle;
    return GOOD;
}

EXPORT void sane_pyscan_close(pyscan_handle *handle)
{
    close_handle(handle);
}

EXPORT const SANE_Option_Descriptor *sane_pyscan_get_option_descriptor(pyscan_handle *handle,
                                                                       int option)
{
    return is_usable(handle) ? IN_PYTHON(python->get_option_descriptor(handle->slot, option)) : NULL;
}

EXPORT int sane_pyscan_control_option(pyscan_handle *handle, int option, int action, void *value,
                                      int *info)
{
    int unwanted_info;
    if (!info)
        info = &unwanted_info;
    *info = 0;
    if (!is_usable(handle))
        return INVAL;
    return status_of(IN_PYTHON(python->control_option(handle->slot, option, action, value, info)));
}

EXPORT int sane_pyscan_get_parameters(pyscan_handle *handle, SANE_Parameters *parameters)
{
    if (!parameters || !is_usable(handle))
        return INVAL;
    return status_of(IN_PYTHON(python->get_parameters(handle->slot, parameters)));
}

EXPORT int sane_pyscan_start(pyscan_handle *handle)
{
    if (!is_usable(handle))
        return INVAL;
    unsigned cancels = __atomic_load_n(&handle->cancels, __ATOMIC_SEQ_CST);
    for (bool first_call = true; is_open(handle); first_call = false) {
        int answer = WITHOUT_SIGNALS(python->start(handle->slot, cancels, first_call));
        if (answer != PYSCAN_WAIT)
            return status_of(answer);
        python->wait(handle->wake_fd);
    }
    return CANCELLED;
}

EXPORT int sane_pyscan_read(pyscan_handle *handle, unsigned char *data, int max_length, int *length)
{
    if (length)
        *length = 0;
    if (!length || !data || max_length < 0 || !is_usable(handle))
        return INVAL;
    while (is_open(handle)) {
        int answer = WITHOUT_SIGNALS(python->read(handle->slot, data, max_length, length));
        if (answer != PYSCAN_WAIT)
            return status_of(answer);
        python->wait(handle->wake_fd);
    }
    return CANCELLED;
}

EXPORT void sane_pyscan_cancel(pyscan_handle *handle)
{
    cancel(handle);
}

EXPORT int sane_pyscan_set_io_mode(pyscan_handle *handle, int non_blocking)
{
    if (!is_usable(handle))
        return INVAL;
    return status_of(IN_PYTHON(python->set_io_mode(handle->slot, non_blocking)));
}

EXPORT int sane_pyscan_get_select_fd(pyscan_handle *handle, int *fd)
{
    if (!fd || !is_usable(handle))
        return INVAL;
    return status_of(IN_PYTHON(python->get_select_fd(handle->slot, fd)));
}
