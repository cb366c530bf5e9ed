/* What the parts of the helper share. pysane_backend/drivers/twain/frames.py is the other end. */
#pragma once

#include <windows.h>

typedef enum {
    /* From Python. All but the last are run on the main thread, and answered with REPLY. */
    LOAD = 1,
    CALL,
    READ_BITMAP,
    FREE_BITMAP,
    UNLOAD,
    USB_REPLY,
    /* To Python. */
    HELLO = 16,
    REPLY,
    NOTICE,
    USB_REQUEST,
    WINDOW_TEXT,
    MESSAGE_BOX,
    CRASH,
} Kind;

typedef struct {
    DWORD kind, id, length;
} Header;

/* Takes the pipes, and leaves the standard handles pointing elsewhere. */
void channel_open(void);
/* Both end the process if Python has gone. */
void channel_read(void *buffer, DWORD length);
void channel_send(Kind kind, DWORD id, const void *head, DWORD head_length, const void *body,
                  DWORD body_length);
_Noreturn void fail(const char *message);
/* Returns once the thread runs: one that starts while a DllMain waits for it would never do so. */
void start_thread(void (*run)(void));

void usbscan_install(void);
void usbscan_receive_reply(const Header *header);

void watch_install(void);
