/* Scans until SIGTERM, whose handler ends the program. Usage: close|exit DEVICE OPTIONS
 * With `close` it does as saned and xsane do; with `exit` it just leaves. */
#include "frontend.h"

#include <signal.h>
#include <sys/wait.h>

static SANE_Handle handle;
static bool closes;

static void on_signal(int number)
{
    (void)number;
    if (!closes)
        exit(0);
    sane_close(handle);
    sane_exit();
    REQUIRE(threads_fall_to(1));
    _exit(0);
}

int main(int count, char **arguments)
{
    REQUIRE(count > 2);
    closes = !strcmp(arguments[1], "close");
    EXPECT(GOOD, sane_init(NULL, NULL));
    handle = open_with(arguments[2], arguments + 3);
    signal(SIGTERM, on_signal);
    EXPECT(GOOD, sane_start(handle));

    /* scanbd forks scripts, whose end must not touch the scan. */
    int status;
    if (!fork())
        exit(0);
    REQUIRE(wait(&status) > 0 && status == 0);

    REQUIRE(write(STDOUT_FILENO, "started\n", 8) == 8);
    EXPECT(EOF, read_rest(handle, &(Digest){0}));
    return 2;
}
