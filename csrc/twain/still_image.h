/* What the parts of our sti.dll share. A prefix holds one scanner. */
#pragma once

#include "minidriver.h"

#define DEVICE_NAME L"{6BDD1FC6-810F-11D0-BEC7-08002BE2092F}\\0001"
#define DEVICE_KEY L"System\\CurrentControlSet\\Control\\Class\\" DEVICE_NAME
#define PORT_NAME L"\\\\.\\Usbscan0"

/* Answers QueryInterface for an object with one interface. */
HRESULT offer_interface(void *object, const GUID *own, const GUID *wanted, void **result);
DWORD device_number(const WCHAR *value);
HRESULT create_device(DWORD mode, struct IStiDevice **result);

typedef struct {
    Control control;
    DWORD mode, last_error;
    HANDLE handle;
} Port;

void port_begin(Port *port, DWORD mode);
void port_end(Port *port);
