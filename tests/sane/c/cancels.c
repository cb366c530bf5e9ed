/* Cancels at seeded moments, each followed by a scan. Usage: signal|thread COUNT DEVICE OPTIONS */
#include "frontend.h"

#include <pthread.h>
#include <signal.h>

static SANE_Handle handle;
static volatile sig_atomic_t has_cancelled;
static bool by_signal;

static void on_signal(int number)
{
    (void)number;
    REQUIRE(gettid() == getpid());
    sane_cancel(handle);
    has_cancelled = 1;
}

static void *cancel_after(void *microseconds)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    usleep(*(useconds_t *)microseconds);
    if (by_signal) {
        kill(getpid(), SIGINT);
    } else {
        sane_cancel(handle);
        has_cancelled = 1;
    }
    return NULL;
}

/* Returns whether the cancel came in time to end the scan. */
static bool scan_and_cancel(useconds_t delay, Digest expected)
{
    pthread_t thread;
    Digest digest = {0};
    has_cancelled = 0;
    REQUIRE(!pthread_create(&thread, NULL, cancel_after, &delay));
    SANE_Status status = sane_start(handle);
    if (status == SANE_STATUS_GOOD)
        status = read_rest(handle, &digest);
    pthread_join(thread, NULL);
    while (!has_cancelled)
        usleep(100);
    if (status != SANE_STATUS_EOF) {
        EXPECT(CANCELLED, status);
        return true;
    }
    REQUIRE(same(digest, expected));
    sane_cancel(handle);
    return false;
}

int main(int count, char **arguments)
{
    REQUIRE(count > 3);
    char *device = arguments[3], **settings = arguments + 4;
    by_signal = !strcmp(arguments[1], "signal");
    sigaction(SIGINT, &(struct sigaction){.sa_handler = on_signal}, NULL);
    srand(by_signal);
    EXPECT(GOOD, sane_init(NULL, NULL));
    handle = open_with(subject = device, settings);
    Digest expected = scan(handle);
    double seconds = 0.01;
    int ended = 0;
    for (int moment = 0; moment < atoi(arguments[2]); moment++) {
        /* A simulated scanner that is opened anew is cold, and has to calibrate. */
        if (moment % 3 == 0) {
            sane_close(handle);
            handle = open_with(device, settings);
        }
        ended += scan_and_cancel(seconds * 1.2e6 * rand() / RAND_MAX, expected);
        /* The clean-up may fall to a set as well as to a start. */
        if (moment % 2)
            set_options(handle, settings);
        double start = now();
        REQUIRE(same(scan(handle), expected));
        seconds = now() - start;
    }
    sane_exit();
    printf("%d\n", ended);
}
