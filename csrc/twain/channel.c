/* Frames over standard input and output. */
#include <io.h>
#include <stdio.h>
#include <string.h>

#include "helper.h"

static HANDLE input, output;
static SRWLOCK sending = SRWLOCK_INIT;

/* Not ExitProcess: a driver's DllMain may hang. */
static _Noreturn void quit(UINT code)
{
    for (;;)
        TerminateProcess(GetCurrentProcess(), code);
}

void fail(const char *message)
{
    fprintf(stderr, "%s\n", message);
    fflush(stderr);
    quit(1);
}

static HANDLE private_copy(DWORD standard)
{
    HANDLE self = GetCurrentProcess(), copy;
    if (!DuplicateHandle(self, GetStdHandle(standard), self, &copy, 0, FALSE,
                         DUPLICATE_SAME_ACCESS))
        fail("the helper has no pipes");
    return copy;
}

void channel_open(void)
{
    input = private_copy(STD_INPUT_HANDLE);
    output = private_copy(STD_OUTPUT_HANDLE);
    if (!freopen("NUL", "r", stdin) || _dup2(2, 1))
        fail("the helper cannot protect its pipes");
    SetStdHandle(STD_INPUT_HANDLE, (HANDLE)_get_osfhandle(_fileno(stdin)));
    SetStdHandle(STD_OUTPUT_HANDLE, GetStdHandle(STD_ERROR_HANDLE));
}

void channel_read(void *buffer, DWORD length)
{
    for (DWORD done = 0, count; done < length; done += count)
        if (!ReadFile(input, (char *)buffer + done, length - done, &count, NULL) || !count)
            quit(0);
}

static void write_all(const void *data, DWORD length)
{
    for (DWORD done = 0, count; done < length; done += count)
        if (!WriteFile(output, (const char *)data + done, length - done, &count, NULL))
            fail("the helper cannot send, or the driver gave it a bad pointer");
}

void channel_send(Kind kind, DWORD id, const void *head, DWORD head_length, const void *body,
                  DWORD body_length)
{
    Header header = {kind, id, head_length + body_length};
    AcquireSRWLockExclusive(&sending);
    write_all(&header, sizeof header);
    write_all(head, head_length);
    write_all(body, body_length);
    ReleaseSRWLockExclusive(&sending);
}

typedef struct {
    void (*run)(void);
    HANDLE started;
} Start;

static DWORD WINAPI thread_main(void *argument)
{
    Start start = *(Start *)argument;
    SetEvent(start.started);
    start.run();
    return 0;
}

void start_thread(void (*run)(void))
{
    Start start = {run, CreateEventW(NULL, TRUE, FALSE, NULL)};
    if (!start.started || !CreateThread(NULL, 0, thread_main, &start, 0, NULL))
        fail("the helper cannot start a thread");
    WaitForSingleObject(start.started, INFINITE);
    CloseHandle(start.started);
}
