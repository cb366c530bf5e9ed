/* A listing and a scan leave the frontend's process as it was. Usage: DEVICE OPTIONS */
#include "frontend.h"

#include <fenv.h>
#include <limits.h>
#include <locale.h>
#include <signal.h>
#include <sys/stat.h>

static void on_signal(int number)
{
    (void)number;
}

static char *surroundings(void)
{
    char *text, directory[PATH_MAX];
    size_t size;
    sigset_t mask;
    FILE *out = open_memstream(&text, &size);
    mode_t permissions = umask(022);
    fprintf(out, "%s %s %d %o\n", setlocale(LC_ALL, NULL), getcwd(directory, sizeof directory),
            fegetround(), permissions);
    sigprocmask(SIG_BLOCK, NULL, &mask);
    for (int number = 1; number <= SIGSYS; number++) {
        struct sigaction action = {0};
        sigaction(number, NULL, &action);
        fprintf(out, "%d %p %d\n", number, (void *)action.sa_handler, sigismember(&mask, number));
    }
    for (char **variable = environ; *variable; variable++)
        fprintf(out, "%s\n", *variable);
    fclose(out);
    return text;
}

static void require_unchanged(const char *before)
{
    char *after = surroundings();
    if (strcmp(before, after))
        fprintf(stderr, "before:\n%s\nafter:\n%s\n", before, after);
    REQUIRE(!strcmp(before, after));
    free(after);
}

static bool file_holds(const char *path, const char *word)
{
    char line[PATH_MAX];
    bool found = false;
    FILE *file = fopen(path, "r");
    while (file && !found && fgets(line, sizeof line, file))
        found = strstr(line, word);
    if (file)
        fclose(file);
    return found;
}

/* A handler that ran on one of our threads would wait for itself in sane_close. */
static int count_threads_without_signals(void)
{
    DIR *tasks = opendir("/proc/self/task");
    int count = 0;
    for (struct dirent *task; (task = readdir(tasks));) {
        char path[PATH_MAX], line[200];
        unsigned long long blocked;
        if (task->d_name[0] == '.' || atoi(task->d_name) == getpid())
            continue;
        snprintf(path, sizeof path, "/proc/self/task/%s/status", task->d_name);
        FILE *file = fopen(path, "r");
        while (file && fgets(line, sizeof line, file))
            if (sscanf(line, "SigBlk: %llx", &blocked) == 1) {
                REQUIRE(blocked >> (SIGINT - 1) & 1 && blocked >> (SIGALRM - 1) & 1);
                count++;
            }
        if (file)
            fclose(file);
    }
    closedir(tasks);
    return count;
}

int main(int count, char **arguments)
{
    const SANE_Device **devices;
    REQUIRE(count > 1);
    umask(022);
    signal(SIGTERM, on_signal);
    signal(SIGINT, SIG_DFL); /* which Python would take */
    signal(SIGPIPE, SIG_DFL);
    char *before = surroundings();
    EXPECT(GOOD, sane_init(NULL, NULL));
    EXPECT(GOOD, sane_get_devices(&devices, SANE_FALSE));
    REQUIRE(devices[0] && !file_holds("/proc/self/maps", "numpy"));
    require_unchanged(before);

    SANE_Handle handle = open_with(arguments[1], arguments + 2);
    REQUIRE(file_holds("/proc/self/maps", "numpy"));
    EXPECT(GOOD, sane_start(handle));
    printf("%d\n", count_threads_without_signals());
    EXPECT(EOF, read_rest(handle, &(Digest){0}));
    require_unchanged(before);
    sane_exit();
    require_unchanged(before);
    free(before);
}
