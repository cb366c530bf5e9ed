/* The two STI interfaces that mingw-w64 does not declare: a minidriver, and its way to the port. */
#pragma once

#include <string.h>
#include <windows.h>

#include <sti.h>

static const GUID MINIDRIVER_IID = {
    0x0C9BB460, 0x51AC, 0x11D0, {0x90, 0xEA, 0x00, 0xAA, 0x00, 0x60, 0xF8, 0x6C}};
static const GUID CONTROL_IID = {
    0x128A9860, 0x52DC, 0x11D0, {0x9E, 0xDF, 0x44, 0x45, 0x53, 0x54, 0x00, 0x00}};

/* IStiDeviceControl */
typedef struct Control {
    const struct ControlMethods *methods;
} Control;

struct ControlMethods {
    HRESULT(WINAPI *QueryInterface)(Control *, REFIID, void **);
    ULONG(WINAPI *AddRef)(Control *);
    ULONG(WINAPI *Release)(Control *);
    HRESULT(WINAPI *Initialize)(Control *, DWORD type, DWORD mode, const WCHAR *port, DWORD flags);
    HRESULT(WINAPI *RawReadData)(Control *, void *, DWORD *, OVERLAPPED *);
    HRESULT(WINAPI *RawWriteData)(Control *, void *, DWORD, OVERLAPPED *);
    HRESULT(WINAPI *RawReadCommand)(Control *, void *, DWORD *, OVERLAPPED *);
    HRESULT(WINAPI *RawWriteCommand)(Control *, void *, DWORD, OVERLAPPED *);
    HRESULT(WINAPI *RawDeviceControl)(Control *, DWORD, void *, DWORD, void *, DWORD, DWORD *);
    HRESULT(WINAPI *GetLastError)(Control *, DWORD *);
    HRESULT(WINAPI *GetMyDevicePortName)(Control *, WCHAR *, DWORD characters);
    HRESULT(WINAPI *GetMyDeviceHandle)(Control *, HANDLE *);
    HRESULT(WINAPI *GetMyDeviceOpenMode)(Control *, DWORD *);
    HRESULT(WINAPI *WriteToErrorLog)(Control *, DWORD type, const WCHAR *, DWORD code);
};

typedef struct {
    DWORD version, generic;
} MinidriverCapabilities;

/* IStiUSD */
typedef struct Minidriver {
    const struct MinidriverMethods *methods;
} Minidriver;

struct MinidriverMethods {
    HRESULT(WINAPI *QueryInterface)(Minidriver *, REFIID, void **);
    ULONG(WINAPI *AddRef)(Minidriver *);
    ULONG(WINAPI *Release)(Minidriver *);
    HRESULT(WINAPI *Initialize)(Minidriver *, Control *, DWORD version, HKEY device_key);
    HRESULT(WINAPI *GetCapabilities)(Minidriver *, MinidriverCapabilities *);
    HRESULT(WINAPI *GetStatus)(Minidriver *, STI_DEVICE_STATUS *);
    HRESULT(WINAPI *DeviceReset)(Minidriver *);
    HRESULT(WINAPI *Diagnostic)(Minidriver *, STI_DIAG *);
    HRESULT(WINAPI *Escape)(Minidriver *, DWORD, void *, DWORD, void *, DWORD, DWORD *);
    HRESULT(WINAPI *GetLastError)(Minidriver *, DWORD *);
    HRESULT(WINAPI *LockDevice)(Minidriver *);
    HRESULT(WINAPI *UnLockDevice)(Minidriver *);
    HRESULT(WINAPI *RawReadData)(Minidriver *, void *, DWORD *, OVERLAPPED *);
    HRESULT(WINAPI *RawWriteData)(Minidriver *, void *, DWORD, OVERLAPPED *);
    HRESULT(WINAPI *RawReadCommand)(Minidriver *, void *, DWORD *, OVERLAPPED *);
    HRESULT(WINAPI *RawWriteCommand)(Minidriver *, void *, DWORD, OVERLAPPED *);
    HRESULT(WINAPI *SetNotificationHandle)(Minidriver *, HANDLE);
    HRESULT(WINAPI *GetNotificationData)(Minidriver *, STINOTIFY *);
    HRESULT(WINAPI *GetLastErrorInfo)(Minidriver *, STI_ERROR_INFO *);
};
